import { nip77 } from 'nostr-tools';
import { Relay, useWebSocketImplementation } from 'nostr-tools/relay';
import { expect } from 'vitest';
import { WebSocket } from 'ws';
import { idsOf, now } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';

useWebSocketImplementation(WebSocket);

export const jsonl = (events) => events.map((event) => `${JSON.stringify(event)}\n`).join('');
export const parseLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
export const sortedIds = (events) => idsOf(events).sort();

/** Old notes, oldest first, `perSecond` to a second. */
export const notes = (user, count, { from = now() - 100_000, perSecond = 1, ...fields } = {}) =>
  Array.from({ length: count }, (_, index) =>
    user.sign({ created_at: from + Math.floor(index / perSecond), ...fields }),
  );

/** Runs a command that must succeed. */
export async function succeed(relay, args, options) {
  const result = await relay.run(args, options);
  expect(result.code, result.stderr).toBe(0);
  return result;
}

export const arrives = (client, events, timeout = 30_000) =>
  eventually(
    async () => expect(sortedIds(await client.query({ ids: idsOf(events) }))).toEqual(sortedIds(events)),
    timeout,
  );

/** Reconciles these events with a relay through nostr-tools' client. */
export async function reconcileWith(url, events, filter) {
  const storage = new nip77.NegentropyStorageVector();
  for (const { created_at, id } of events) storage.insert(created_at, id);
  storage.seal();
  const relay = await Relay.connect(url);
  const [have, need] = [[], []];
  const error = await new Promise((onclose) => {
    const listeners = { onhave: (id) => have.push(id), onneed: (id) => need.push(id), onclose };
    new nip77.NegentropySync(relay, storage, filter, listeners).start();
  });
  relay.close();
  return { have: have.sort(), need: need.sort(), error };
}
