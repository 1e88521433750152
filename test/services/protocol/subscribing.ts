import { expect, test } from 'vitest';
import { author, idsOf, now, settle } from '../../support/events.ts';

export function subscribing(relay) {
  test('limit:0 sends EOSE and stays live; a double match and a duplicate are sent once', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    await writer.store(key.sign());
    const filters = [
      { authors: [key.pubkey], limit: 0 },
      { '#p': [key.pubkey], limit: 0 },
    ];
    expect((await reader.subscribe('live', ...filters)).events).toEqual([]);
    const event = key.sign({ tags: [['p', key.pubkey]] });
    await writer.store(event, author().sign());
    await writer.store(event);
    await settle(writer, reader);
    expect(reader.received('live')).toEqual([event]);
  });

  test('a few matches in a large burst are sent live, by id, author and tag', async () => {
    const { writer, reader } = await relay().pair();
    const [stranger, followed, mentioned] = [author(), author(), author()];
    const content = '巣'.repeat(4000);
    const burst = Array.from({ length: 40 }, (_, index) =>
      (index === 9 ? followed : stranger).sign({
        content: content + index,
        tags: index === 30 ? [['p', mentioned.pubkey]] : [],
      }),
    );
    const filters = [{ authors: [followed.pubkey] }, { ids: [burst[20].id] }, { kinds: [1], '#p': [mentioned.pubkey] }];
    await reader.subscribe('few', ...filters);
    await writer.store(...burst);
    await settle(writer, reader);
    expect(idsOf(reader.received('few')).sort()).toEqual(idsOf([burst[9], burst[20], burst[30]]).sort());
  });

  test('an EVENT right behind a REQ is not missed', async () => {
    const client = await relay().connect();
    const events = Array.from({ length: 20 }, () => author().sign());
    for (const event of events) {
      client.send('REQ', event.id, { ids: [event.id], limit: 0 });
      client.send('EVENT', event);
    }
    for (const event of events) expect((await client.next('EVENT', event.id))[2]).toEqual(event);
  });

  test('subscriptions opened during a stream of writes get every event exactly once', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = Array.from({ length: 300 }, () => key.sign());
    const ids = [];
    for (let start = 0; start < events.length; start += 10) {
      const stored = writer.store(...events.slice(start, start + 10));
      ids.push(`s${start}`);
      reader.send('REQ', `s${start}`, { authors: [key.pubkey] });
      await stored;
    }
    for (const id of ids) await reader.next('EOSE', id);
    await settle(writer, reader);
    for (const id of ids) expect(idsOf(reader.received(id)).sort()).toEqual(idsOf(events).sort());
  });

  test('CLOSE ends a subscription, even right behind its REQ, and a REQ replaces one of the same id', async () => {
    const { writer, reader } = await relay().pair();
    const [first, second] = [author(), author()];
    reader.send('REQ', 'hasty', { authors: [first.pubkey] });
    reader.send('CLOSE', 'hasty');
    await reader.subscribe('replaced', { authors: [first.pubkey] });
    await reader.subscribe('replaced', { authors: [second.pubkey] });
    await writer.subscribe('replaced', { authors: [first.pubkey] });
    const events = [first.sign(), second.sign()];
    await writer.store(...events);
    await settle(writer, reader);
    expect(reader.received('hasty')).toEqual([]);
    expect(reader.received('replaced')).toEqual([events[1]]);
    expect((await writer.next('EVENT', 'replaced'))[2]).toEqual(events[0]);
  });

  test('a subscription id is any text of up to 256 characters', async () => {
    const { writer, reader } = await relay().pair();
    const event = author().sign();
    await writer.store(event);
    for (const id of ['"],\\\n', '__proto__', '🐦'.repeat(256)]) {
      expect((await reader.subscribe(id, { ids: [event.id] })).events).toEqual([event]);
    }
    expect((await reader.subscribe('x'.repeat(257), {})).closed).toMatch(/^invalid: .*256/);
    expect((await reader.subscribe('', {})).closed).toMatch(/^invalid: .*empty/);
  });

  test('an ephemeral event goes live once and is never stored', async () => {
    const { writer, reader } = await relay().pair();
    const event = author().sign({ kind: 24133 });
    await reader.subscribe('live', { authors: [event.pubkey] });
    expect(await writer.publish(event)).toEqual([true, '']);
    await writer.store(event);
    await settle(writer, reader);
    expect(reader.received('live')).toEqual([event]);
    expect(await reader.query({ ids: [event.id] })).toEqual([]);
  });

  test('what a client publishes goes live whatever its date, while old events that are imported do not', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    await reader.subscribe('live', { authors: [key.pubkey] });
    const [fresh, old] = [0, 400].map((age) => key.sign({ created_at: now() - age }));
    const input = [fresh, old].map((event) => JSON.stringify(event)).join('\n');
    expect((await relay().run(['import'], { input })).code).toBe(0);
    const late = [9, 20001].flatMap((kind) => [now() - 360, 1].map((created_at) => key.sign({ kind, created_at })));
    for (const event of late) await writer.store(event);
    await settle(writer, reader);
    expect(reader.received('live')).toEqual([fresh, ...late]);
    expect(await reader.query({ authors: [key.pubkey], kinds: [1] })).toEqual([fresh, old]);
  });

  test('a superseded version is not sent live', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    await reader.subscribe('live', { authors: [key.pubkey] });
    const newest = key.sign({ kind: 0 });
    await writer.store(newest);
    await writer.publish(key.sign({ kind: 0, created_at: now() - 10 }));
    await settle(writer, reader);
    expect(reader.received('live')).toEqual([newest]);
  });

  test('the 301st subscription is refused until one is closed', async () => {
    const client = await relay().connect();
    const filter = { ids: [] };
    const answers = await Promise.all(Array.from({ length: 301 }, (_, index) => client.subscribe(`s${index}`, filter)));
    expect(answers.map(({ closed }) => closed).filter(Boolean)).toEqual([
      expect.stringMatching(/^rate-limited: .*300/),
    ]);
    expect((await client.subscribe('s0', filter)).closed).toBeUndefined();
    client.send('CLOSE', 's0');
    expect((await client.subscribe('s300', filter)).closed).toBeUndefined();
  });
}
