import { expect, test } from 'vitest';
import { author, idsOf, now, settle } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';

const DELETED = [false, expect.stringMatching(/^blocked: .*deleted/)];

export function deletion(relay) {
  test('a deletion by id removes its target for good, and is itself kept and sent live', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const note = key.sign();
    await writer.store(note);
    await reader.subscribe('live', { authors: [key.pubkey], limit: 0 });
    const request = key.sign({ kind: 5, tags: [['e', note.id]] });
    await writer.store(request);
    expect(await reader.query({ authors: [key.pubkey] })).toEqual([request]);
    expect(await reader.publish(note)).toEqual(DELETED);
    await settle(writer, reader);
    expect(reader.received('live')).toEqual([request]);
  });

  test('a deletion that arrives first keeps its target out', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const [note, article] = [key.sign(), key.sign({ kind: 30023, tags: [['d', 'a:b']] })];
    await writer.store(
      key.sign({
        kind: 5,
        tags: [
          ['e', note.id],
          ['a', `30023:${key.pubkey}:a:b`],
        ],
      }),
    );
    expect(await reader.publish(note)).toEqual(DELETED);
    expect(await reader.publish(article)).toEqual(DELETED);
    expect(await writer.query({ ids: idsOf([note, article]) })).toEqual([]);
  });

  test("a stranger's deletion does nothing, before or after", async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = [key.sign({ created_at: now() - 1 }), key.sign({ kind: 0, created_at: now() - 5 })];
    const attempt = () =>
      author().sign({ kind: 5, tags: [...events.map(({ id }) => ['e', id]), ['a', `0:${key.pubkey}:`]] });
    await writer.store(attempt());
    await writer.store(...events);
    await writer.store(attempt());
    expect(await reader.query({ authors: [key.pubkey] })).toEqual(events);
  });

  test('a deletion by address covers versions up to its own time', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const time = now() - 100;
    const version = (created_at) => key.sign({ kind: 30023, created_at, tags: [['d', 'post']] });
    const request = (created_at) => key.sign({ kind: 5, created_at, tags: [['a', `30023:${key.pubkey}:post`]] });
    const filter = { authors: [key.pubkey], kinds: [30023] };
    await writer.store(version(time - 1));
    await writer.store(request(time));
    expect(await reader.query(filter)).toEqual([]);
    expect(await writer.publish(version(time))).toEqual(DELETED);
    const later = version(time + 2);
    await writer.store(later);
    await writer.store(request(time + 1));
    expect(await reader.query(filter)).toEqual([later]);
  });

  test('a deletion cannot be deleted', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const note = key.sign();
    const request = key.sign({ kind: 5, tags: [['e', note.id]] });
    await writer.store(request);
    await writer.store(key.sign({ kind: 5, tags: [['e', request.id]] }));
    expect(await reader.query({ ids: [request.id] })).toEqual([request]);
    expect(await writer.publish(note)).toEqual(DELETED);
  });

  test('an expired event is refused, and one that expires is no longer served or counted', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const expiring = (seconds) => key.sign({ tags: [['expiration', String(now() + seconds)]] });
    expect(await writer.publish(expiring(0))).toEqual([false, 'invalid: the event has expired']);
    const [lasting, brief] = [expiring(3600), expiring(5)];
    await writer.store(lasting, brief);
    await eventually(() => expect(now()).toBeGreaterThanOrEqual(Number(brief.tags[0][1])));
    expect(await reader.query({ authors: [key.pubkey] })).toEqual([lasting]);
    expect(await reader.count({ authors: [key.pubkey] })).toEqual({ count: 1 });
  });
}
