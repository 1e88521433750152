import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { author, now } from '../../support/events.ts';
import { clusterEnvironment, dropCluster, eventually, isAvailable, TestRelay } from '../../support/relay.ts';
import { admin, information, manage } from '../access/support.ts';
import { homeRelay, relayList } from './backfill.suite.ts';
import { jsonl, notes, parseLines, sortedIds, succeed } from './support.ts';

describe.skipIf(!isAvailable('embedded'))('an embedded relay', () => {
  let relay = null;
  beforeAll(async () => {
    relay = await TestRelay.start('embedded', { ADMIN_PUBKEYS: admin.pubkey, BACKFILL: 'true' });
  });
  afterAll(() => relay?.destroy());

  test('does not backfill from a private address', async () => {
    const [user, home] = [author(), await homeRelay()];
    await (await relay.connect()).store(relayList(user, [home.url], [`ws://localhost:${home.port}`]));
    await eventually(() => expect(relay.logs).toMatch('localhost is not a public address'));
    expect(relay.logs).toMatch('127.0.0.1 is not a public address');
    expect(home.connections).toBe(0);
  });

  test('takes an import before its first start', async () => {
    const events = [...notes(author(), 49), author().sign({ content: 'a jackdaw' })];
    const env = { DATA_DIR: `${relay.env.DATA_DIR}-new` };
    expect(await relay.run(['export'], { env })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching('no database'),
    });
    expect((await succeed(relay, ['import'], { env, input: jsonl(events) })).stderr).toMatch(': 50 stored.');
    expect((await succeed(relay, ['export'], { env })).stdout).toBe(jsonl(events));
    expect((await succeed(relay, ['scan', '{"search":"jackdaw"}'], { env })).stdout).toBe(jsonl(events.slice(49)));
  });

  test.runIf(isAvailable('cluster'))(
    'moves to a cluster, and on to more shards, with all that it knows',
    async () => {
      const [user, outcast, member, gone] = [author(), author(), author(), author()];
      const [deleted, hidden, forgotten] = [user.sign(), outcast.sign(), gone.sign({ created_at: now() - 10 })];
      const article = user.sign({ kind: 30023, created_at: now() - 10, tags: [['d', 'a']] });
      const [first, second] = [20, 10].map((age) => user.sign({ kind: 0, created_at: now() - age }));
      const deletion = user.sign({
        kind: 5,
        tags: [
          ['e', deleted.id],
          ['e', second.id],
          ['a', `30023:${user.pubkey}:a`],
        ],
      });
      const vanish = gone.sign({ kind: 62, tags: [['relay', 'ALL_RELAYS']] });
      const client = await relay.connect();
      for (const profile of [first, second]) await client.store(profile);
      await client.store(...notes(user, 30), user.sign({ kind: 4 }), hidden, deletion, vanish);
      await manage(relay, 'banpubkey', outcast.pubkey);
      await manage(relay, 'addmember', member.pubkey);
      const { self } = await information(relay);
      // With the requests gone, only the marks that they left can keep their targets out.
      await succeed(relay, ['delete', '--filter', '{"kinds":[5,62]}']);

      const env = clusterEnvironment();
      const cluster = await TestRelay.start('cluster', { ...env, ADMIN_PUBKEYS: admin.pubkey }, 1);
      onTestFinished(() => cluster.destroy());
      await cluster.stop();
      expect((await relay.run(['move-to-cluster'], { env })).stderr).toMatch('Stop it first');
      await relay.stop('SIGTERM');
      await succeed(relay, ['move-to-cluster'], { env });

      const [before, after] = await Promise.all([succeed(relay, ['export']), succeed(cluster, ['export'])]);
      expect(parseLines(before.stdout).length).toBeGreaterThanOrEqual(32);
      expect(after.stdout).toBe(before.stdout);
      const extra = user.sign();
      expect((await succeed(cluster, ['import'], { input: jsonl([extra]) })).stderr).toMatch(/runs its own.*1 stored/s);

      const resharded = { OPENSEARCH_INDEX: `${env.OPENSEARCH_INDEX}-wide`, OPENSEARCH_SHARDS: '3' };
      await succeed(cluster, ['move-to-cluster', '--from-index', env.OPENSEARCH_INDEX], { env: resharded });
      onTestFinished(() => dropCluster(env));

      await cluster.launch(resharded);
      const moved = await cluster.connect();
      expect((await information(cluster)).self).toBe(self);
      expect(JSON.stringify(await manage(cluster, 'listmembers'))).toMatch(member.pubkey);
      expect(sortedIds(await moved.query({ ids: [hidden.id, extra.id] }))).toEqual([extra.id]);
      for (const event of [deleted, article, forgotten, first, outcast.sign()])
        expect((await moved.publish(event))[0]).toBe(false);
    },
    180_000,
  );
});
