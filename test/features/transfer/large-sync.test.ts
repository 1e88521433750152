import { getEventHash } from 'nostr-tools/pure';
import { expect, onTestFinished, test } from 'vitest';
import { Sync } from '../../../features/transfer/sync.ts';
import { Peer } from '../../../lib/client/peer.ts';
import { matchesFilter } from '../../../lib/nostr/filter.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { author } from '../../support/events.ts';
import { isAvailable, TestRelay } from '../../support/relay.ts';
import { jsonl, sortedIds, succeed } from './support.ts';

test.runIf(isAvailable('embedded'))('a sync spans several of our windows and several pages of the relay', async () => {
  const relay = await TestRelay.start('embedded', { NUM_RELAY_WORKERS: '1' });
  onTestFinished(() => relay.destroy());
  const user = author();
  // Signing so many would be slow. Pages of 10,000 and windows of 10,500 both end inside a second.
  const events = Array.from({ length: 11_000 }, (_, index) => {
    const fields = {
      pubkey: user.pubkey,
      created_at: 5000 - Math.floor(index / 13),
      kind: 7,
      tags: [],
      content: `${index}`,
    };
    return { id: getEventHash(fields), ...fields, sig: '0'.repeat(128) };
  });
  await succeed(relay, ['import', '--no-verify'], { input: jsonl(events) });
  const lacking = new Set([0, 9999, 10_000, 10_500, 10_999].map((index) => events[index]));
  const extra = [5000, 4160].map((created_at) => user.sign({ created_at }));
  const ours = [...events.filter((event) => !lacking.has(event)), ...extra].sort((a, b) => b.created_at - a.created_at);

  const fetched = [];
  const sync = new Sync({
    filter: {},
    dir: 'both',
    windowSize: 10_500,
    connect: () => Peer.connect(relay.url, { timeout: 30_000 }),
    visibility: SEE_ALL,
    store: {
      async *scan(filter) {
        yield ours.filter((event) => matchesFilter(filter, event)).map((event) => JSON.stringify(event));
      },
    },
    write: async (json) => ({ accepted: fetched.push(JSON.parse(json)) > 0, reason: '' }),
  });
  await sync.run();
  expect(sortedIds(fetched)).toEqual(sortedIds([...lacking]));
  expect(String(sync.up)).toBe('2 stored');
});
