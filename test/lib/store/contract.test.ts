import { describe, expect, test } from 'vitest';
import { migrateStore } from '../../../lib/store/open.ts';
import { eventually } from '../../support/relay.ts';
import { lifecycleCases } from './lifecycle.ts';
import { readCases } from './reads.ts';
import { stateCases } from './state.ts';
import { describeStore, event, log } from './support.ts';

describeStore('Store', (store, target) => {
  describe('reads', () => readCases(store));
  describe('lifecycle', () => lifecycleCases(store, target));
  describe('state', () => stateCases(store));

  test('keeps events, tombstones and state through a restart and a repeated migration', async () => {
    const [kept, deleted] = [event(), event()];
    await store().write(kept, event({ kind: 5, pubkey: deleted.pubkey, tags: [['e', deleted.id]] }));
    await store().writer.state.put('restart', [{ key: 'k', value: 1 }]);
    await store().close();
    await migrateStore(store().config, log);
    await store().connect();
    expect(await store().write(kept, deleted)).toEqual(['duplicate', 'deleted']);
    expect(await store().find({ ids: [kept.id, deleted.id] })).toEqual([kept]);
    expect(await store().reader.state.get('restart', 'k')).toBe(1);
  });

  test('reports its engine and size', async () => {
    await store().write(event());
    await store().find({ limit: 1 });
    const status = await eventually(() => store().reader.status());
    expect(status.engine).toMatch(target === 'embedded' ? /^SQLite 3\./ : /^OpenSearch \d/);
    expect(status.events).toBeGreaterThan(0);
    expect(status.bytes).toBeGreaterThan(0);
  });
});
