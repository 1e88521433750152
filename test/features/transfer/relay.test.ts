// The suites share one relay for each mode, since a cluster is slow to start.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { advance, initiate } from '../../../features/transfer/negentropy/reconcile.ts';
import { author } from '../../support/events.ts';
import { describeRelay, eventually, TestRelay } from '../../support/relay.ts';
import { admin } from '../access/support.ts';
import { BACKFILL, backfillSuite } from './backfill.suite.ts';
import { commandsSuite } from './commands.suite.ts';
import { MIRROR_USER, MIRRORED, mirrorSuite } from './mirror.suite.ts';
import { NOTHING, nip77Suite } from './nip77.suite.ts';
import { SimpleRelay } from './simple-relay.ts';
import { arrives, notes } from './support.ts';

let peer = null;
let simple = null;
beforeAll(async () => {
  peer = await TestRelay.start('embedded', { NEGENTROPY_MAX_EVENTS: '50', NUM_RELAY_WORKERS: '1' });
});
afterAll(() => peer?.destroy());

async function env({ dir }) {
  simple = await SimpleRelay.start({ cap: 25 });
  simple.add(...notes(author(), 40, { perSecond: 7, tags: MIRRORED }));
  writeFileSync(join(dir, 'policy.yaml'), 'rules:\n  - keyword: [spam]\n');
  return {
    ...BACKFILL,
    // Too long for the path of a Unix socket.
    DATA_DIR: join(dir, 'data'.repeat(30)),
    ADMIN_PUBKEYS: admin.pubkey,
    POLICY_FILE: join(dir, 'policy.yaml'),
    NEGENTROPY_MAX_EVENTS: '150',
    NEGENTROPY_TIMEOUT: '6',
    SYNC_SECRET_KEY: MIRROR_USER.secret.toString('hex'),
    MIRRORS: JSON.stringify([
      { url: simple.url, dir: 'both', filter: { '#t': ['mirrored'] } },
      { url: peer.url, filter: { '#t': ['reconciled'] } },
    ]),
  };
}

describeRelay('transfer', { env }, (relay, target) => {
  afterAll(() => simple?.stop());
  beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(relay().logs, peer.logs)));
  commandsSuite(relay, () => peer, target);
  nip77Suite(relay);
  backfillSuite(relay);
  mirrorSuite(
    relay,
    () => simple,
    () => peer,
  );

  const kill = (children) => Promise.all(children.map((child) => child.kill('SIGKILL') && child.exited));

  test.runIf(target === 'cluster')("another worker takes over a dead one's mirror", async () => {
    const holder = () => relay().processes.filter(({ output }) => output.stderr.includes(`${simple.url}: running`));
    await eventually(() => expect(holder()).toHaveLength(1));
    await kill(holder());
    const missed = author().sign({ tags: MIRRORED });
    simple.add(missed);
    await arrives(await relay().connect(), [missed]);
  });

  test.runIf(target === 'cluster')('an open reconciliation outlives every validator', async () => {
    const client = await relay().connect();
    client.send('NEG-OPEN', 'n', { '#t': ['mirrored'], limit: 10 }, '61');
    await client.next('NEG-MSG', 'n');
    await kill(relay().processes.filter(({ role }) => role === 'validator'));
    client.send('NEG-MSG', 'n', initiate(NOTHING));
    expect(advance(NOTHING, (await client.next('NEG-MSG', 'n'))[2]).need).toHaveLength(10);
  });
});
