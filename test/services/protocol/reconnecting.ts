import { expect, test } from 'vitest';
import { author, now, settle } from '../../support/events.ts';
import { rustNostr, testWithRustNostr } from '../../support/rust-nostr.ts';

/** Signers and wallets, whose subscriptions open after the event. */
export function reconnecting(relay) {
  /** Resolves once the other gateway has the events too. */
  async function publish(...events) {
    const { writer, reader } = await relay().pair();
    await writer.store(...events);
    await settle(writer, reader);
    return { writer, reader };
  }
  const messagesTo = (user, kinds, sender = author(), start = now()) =>
    kinds.map((kind, age) => sender.sign({ kind, created_at: start - 10 * age, tags: [['p', user.pubkey]] }));

  test('a late subscription gets the kept kinds once, on any gateway, and then goes on live', async () => {
    const user = author();
    const kinds = [24133, 23194, 23195, 20001];
    const events = messagesTo(user, kinds);
    const { writer, reader } = await publish(...events);
    const filter = { kinds, '#p': [user.pubkey] };
    const both = [filter, { kinds, authors: [events[0].pubkey] }];
    expect(await reader.subscribe('late', ...both)).toEqual({ events: events.slice(0, 3), hints: ['finish'] });
    expect(await writer.query(filter)).toEqual(events.slice(0, 3));
    expect((await reader.subscribe('new', { ...filter, limit: 0 })).events).toEqual([]);
    const [next] = messagesTo(user, [24133]);
    for (const event of [events[0], next]) await writer.store(event);
    await settle(writer, reader);
    expect([reader.received('late'), reader.received('new')]).toEqual([[next], [events[0], next]]);
    expect(await reader.query({ '#p': [user.pubkey] })).toEqual([]);
    expect(await reader.count(filter)).toMatchObject({ count: 0 });
  });

  test('kept and stored events share one order and one limit, and a deleted one is gone', async () => {
    const [user, sender] = [author(), author()];
    const events = messagesTo(user, [1, 24133, 1, 24133], sender);
    const { reader } = await publish(...events);
    const filter = { kinds: [1, 24133], '#p': [user.pubkey] };
    expect(await reader.subscribe('s', { ...filter, limit: 3 })).toEqual({
      events: events.slice(0, 3),
      hints: ['more'],
    });
    expect(await reader.query({ ...filter, until: events[2].created_at })).toEqual(events.slice(2));
    await publish(sender.sign({ kind: 5, tags: [['e', events[1].id]] }));
    expect(await reader.query({ ...filter, kinds: [24133] })).toEqual([events[3]]);
  });

  test('subscriptions opened during a stream of messages get each once', async () => {
    const [user, { writer, reader }] = [author(), await relay().pair()];
    const events = messagesTo(user, Array(30).fill(24133));
    const answers = [];
    for (const [index, event] of events.entries()) {
      const storing = writer.store(event);
      answers.push(reader.subscribe(`s${index}`, { kinds: [24133], '#p': [user.pubkey] }));
      await storing;
    }
    const results = await Promise.all(answers);
    await settle(writer, reader);
    for (const [index, result] of results.entries()) {
      const all = [...result.events, ...reader.received(`s${index}`)];
      expect(all.sort((a, b) => b.created_at - a.created_at)).toEqual(events);
    }
  });

  testWithRustNostr('rust-nostr finds the request that came before it connected', async () => {
    const user = author();
    const events = messagesTo(user, [23194]);
    await publish(...events);
    const steps = "return await fetch(await connect(given['url']), given['filter'])";
    const filter = { kinds: [23194], '#p': [user.pubkey] };
    expect(await rustNostr(steps, { url: relay().otherUrl, filter })).toEqual(events);
  });
}
