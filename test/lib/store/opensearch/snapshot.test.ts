// The backup and restore steps of docs/operations.md.
import { describe, expect, onTestFinished, test } from 'vitest';
import { now, randomHex } from '../../../support/events.ts';
import { isAvailable, wipeRedis } from '../../../support/relay.ts';
import { call, deletionOf, find, idsIn, record, useIndices } from './support.ts';

describe.skipIf(!isAvailable('cluster'))('a snapshot', () => {
  const cluster = useIndices();

  test('has every acknowledged event, and all that keeps removed ones from coming back', async (context) => {
    const { OPENSEARCH_INDEX: name } = cluster.env;
    const repository = `/_snapshot/${name}`;
    const { error } = await call('PUT', repository, { type: 'fs', settings: { location: name } });
    context.skip(/path\.repo/.test(JSON.stringify(error)) && !process.env.CI, 'this OpenSearch has no path.repo');
    onTestFinished(() => call('DELETE', repository));

    const [kept, deleted, vanished, pubkey] = [record(), record(), record(), randomHex()];
    const [first, second] = [2, 1].map((age) => record({ pubkey, kind: 0, created_at: now() - age }));
    const before = await cluster.open();
    await before.write([first, deleted, vanished]);
    await before.write([second]);
    await before.write([deletionOf(second), deletionOf(deleted), record({ kind: 62, pubkey: vanished.event.pubkey })]);
    await before.write([kept]);
    await before.state.put('bans', [{ key: 'someone', value: 'spam' }]);
    const indices = { indices: `${name}-*`, include_global_state: false };
    await call('PUT', `${repository}/monday?wait_for_completion=true`, indices);
    await before.write([record()]);

    await call('DELETE', `/${name}-events-v*,${name}-state-v*`);
    await wipeRedis(cluster.env);
    await call('POST', `${repository}/monday/_restore?wait_for_completion=true`);
    const after = await cluster.open();
    expect(await after.write([first, second, deleted, vanished])).not.toContain('stored');
    expect(await find(after, { kinds: [0, 1] })).toEqual(idsIn([kept]));
    expect(await after.state.get('bans', 'someone')).toBe('spam');
  });
});
