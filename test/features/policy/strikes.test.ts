import { expect, onTestFinished, test } from 'vitest';
import { Strikes } from '../../../features/policy/strikes.ts';
import { ThreadBus, ThreadHub } from '../../../lib/bus/threads/index.ts';
import { event, log, StorePair } from '../../lib/store/support.ts';
import { eventually } from '../../support/relay.ts';
import { CLIENT } from './support.ts';

const AT_ONCE = { by: 'pubkey', limit: 1, within: 60_000, ban: 60_000, permanent_after: 9, forget_after: 60_000 };

test("one address's throwaway keys take neither another's strikes nor more than their share of bans", async () => {
  const [hub, store] = [new ThreadHub({ maxDepth: 1000 }), await StorePair.open('embedded')];
  const [bus, banned] = [new ThreadBus(hub.join('test')), []];
  const requester = { call: async (_, { target }) => banned.push(target.pubkey) };
  const strikes = await Strikes.open({ bus, store: store.writer, log, requester });
  onTestFinished(() => {
    strikes.close();
    hub.leave(bus.address);
    return store.destroy();
  });
  const offend = (address) => {
    const note = event();
    strikes.count('rule', AT_ONCE, note, { ...CLIENT, address, keys: [note.pubkey] });
    return note.pubkey;
  };

  for (let count = 0; count < 5000; count++) offend('198.51.100.1');
  const other = offend('198.51.100.2');
  await eventually(() => expect(strikes.places.isEmpty).toBe(true));
  expect(banned).toContain(other);
  // The allowance grows by one in 36 s.
  expect([101, 102]).toContain(banned.length);
});
