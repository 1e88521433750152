import { expect, onTestFinished, test } from 'vitest';
import { loadRules } from '../../../features/access/public.ts';
import { parsePolicyFile } from '../../../features/policy/policy-file.ts';
import { findOutlived } from '../../../features/policy/retention.ts';
import { event, StorePair } from '../../lib/store/support.ts';
import { idsOf, now, randomHex } from '../../support/events.ts';
import { isAvailable } from '../../support/relay.ts';

const read = (retention) => parsePolicyFile(JSON.stringify({ retention }), 'p.yaml').retention;

test.each(['embedded', 'cluster'].filter(isAvailable))(
  'max_size takes the oldest unprotected events, and only a rule for kind 5 takes those (%s)',
  async (target) => {
    const [store, friend] = [await StorePair.open(target), randomHex()];
    onTestFinished(() => store.destroy());
    // Each is about 10.3 kB.
    const large = (created_at, fields) => event({ created_at, content: 'x'.repeat(10_000), ...fields });
    const deleted = event();
    const deletion = large(1, { kind: 5, pubkey: deleted.pubkey, tags: [['e', deleted.id]] });
    const guarded = [deletion, large(2, { kind: 0 }), large(3, { kind: 9735 }), large(4, { pubkey: friend })];
    const [reaction, ...notes] = [large(9, { kind: 7 }), ...[5, 6, 7, 8].map((time) => large(time))];
    await store.write(...guarded, reaction, ...notes);
    const outlived = async (retention) => {
      const found = [];
      const rules = await loadRules(store.reader, store.config);
      for await (const { ids } of findOutlived(store.reader, read(retention), rules, now())) found.push(...ids);
      return found;
    };

    const rules = [
      { kinds: 9735, max_age: 'forever' },
      { kinds: '5-7', max_age: '1d' },
    ];
    expect(await outlived({ max_size: '65kB', exempt: friend, rules })).toEqual(
      idsOf([reaction, ...notes.slice(0, 2)]),
    );
    expect(await outlived({ max_size: '1kB', exempt: friend, rules })).toEqual(idsOf([reaction, ...notes]));
    expect(await outlived({ max_size: '1MB' })).toEqual([]);
    expect(await outlived({ rules: { kinds: 5, max_age: '1d' } })).toEqual([deletion.id]);
    await store.writer.remove([deletion.id]);
    expect(await store.write(deleted)).toEqual(['deleted']);
  },
);

test('max_size needs its unit', () => {
  expect(() => read({ max_size: 20 })).toThrow(/max_size: expected a size with its unit/);
});
