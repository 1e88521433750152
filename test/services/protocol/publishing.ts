import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { author, idsOf, now } from '../../support/events.ts';

export function publishing(relay) {
  test('an event comes back unchanged, at once, from the other gateway', async () => {
    const { writer, reader } = await relay().pair();
    const content = 'line\nbreak "quoted" \\ \t\u0000\u001f\u007f \u2028 日本語 🐦 \ud800 <b>';
    const event = author().sign({ content, tags: [['t', content], [], ['solo']] });
    expect(await writer.publish({ ...event, extra: 'dropped' })).toEqual([true, '']);
    expect(await reader.query({ ids: [event.id] })).toEqual([event]);
  });

  test('a duplicate is accepted as one, also within one burst', async () => {
    const { writer, reader } = await relay().pair();
    const event = author().sign();
    const answers = await Promise.all([writer.publish(event), writer.publish(event), reader.publish(event)]);
    expect(answers.map(([accepted, reason]) => `${accepted} ${reason.split(':')[0]}`).sort()).toEqual([
      'true ',
      'true duplicate',
      'true duplicate',
    ]);
    expect(await reader.query({ authors: [event.pubkey] })).toEqual([event]);
  });

  test("an id over NIP-01's literal escaping is accepted", async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const created_at = now();
    const literal = `[0,"${key.pubkey}",${created_at},1,[["t","\u0002"]],"a\u0001b\\n\\\\u0001"]`;
    const id = createHash('sha256').update(literal).digest('hex');
    const event = {
      id,
      pubkey: key.pubkey,
      created_at,
      kind: 1,
      tags: [['t', '\u0002']],
      content: 'a\u0001b\n\\u0001',
    };
    await writer.store({ ...event, sig: key.signId(id) });
    expect(await reader.query({ ids: [id] })).toMatchObject([event]);
  });

  test('a forged copy neither shadows nor passes for the real event', async () => {
    const { writer, reader } = await relay().pair();
    const event = author().sign();
    const forgeries = [
      [{ ...event, content: 'forged' }, 'invalid: the id is not the hash of the event'],
      [{ ...event, sig: author().signId(event.id) }, 'invalid: the signature is wrong'],
    ];
    for (const [forged, reason] of forgeries) expect(await writer.publish(forged)).toEqual([false, reason]);
    expect(await writer.publish(event)).toEqual([true, '']);
    for (const [forged, reason] of forgeries) expect(await writer.publish(forged)).toEqual([false, reason]);
    expect(await reader.query({ ids: [event.id] })).toEqual([event]);
  });

  test.each([0, 3, 10002, 30023])('kind %i keeps only its newest version', async (kind) => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const [old, middle, newest] = [30, 20, 10].map((age) =>
      key.sign({ kind, created_at: now() - age, tags: [['d', 'x']] }),
    );
    await writer.store(old);
    await writer.store(newest);
    expect(await reader.query({ authors: [key.pubkey] })).toEqual([newest]);
    expect(await reader.query({ ids: [old.id] })).toEqual([]);
    for (const event of [middle, old])
      expect(await writer.publish(event)).toEqual([false, expect.stringMatching(/superseded/)]);
  });

  test('of versions from the same second, the lowest id stays', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const created_at = now();
    const versions = Array.from({ length: 12 }, () => key.sign({ kind: 0, created_at }));
    await Promise.all(versions.map((event, index) => (index % 2 ? writer : reader).publish(event)));
    expect(idsOf(await reader.query({ authors: [key.pubkey] }))).toEqual(idsOf(versions).sort().slice(0, 1));
  });

  test('each `d` is its own address, colons included, and a missing one is the empty one', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const time = now();
    const progress = (tags, age) => key.sign({ kind: 39802, tags, created_at: time - age });
    const book = `30040:${key.pubkey}:a:book`;
    const kept = [progress([['d', book]], 1), progress([['d', `${book}:2`]], 2), progress([['d', '']], 3)];
    await writer.store(progress([], 20), progress([['d', book]], 20));
    await writer.store(...kept);
    expect(await reader.query({ authors: [key.pubkey] })).toEqual(kept);
    expect(await reader.query({ kinds: [39802], '#d': [book] })).toEqual([kept[0]]);
  });

  test('created_at may be as old as it likes, but at most 15 minutes ahead', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = [key.sign({ created_at: now() + 800 }), key.sign({ created_at: 0 })];
    await writer.store(...events);
    expect(await writer.publish(key.sign({ created_at: now() + 1000 }))).toEqual([
      false,
      expect.stringMatching(/^invalid: .*future/),
    ]);
    expect(await reader.query({ authors: [key.pubkey] })).toEqual(events);
  });

  test('10,000 tags are stored and found, and 10,001 are refused', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const tags = (count) => Array.from({ length: count }, (_, index) => ['n', String(index)]);
    const event = key.sign({ tags: tags(10_000) });
    await writer.store(event);
    expect(idsOf(await reader.query({ authors: [key.pubkey], '#n': ['9999'] }))).toEqual([event.id]);
    expect(await writer.publish(key.sign({ tags: tags(10_001) }))).toEqual([
      false,
      expect.stringMatching(/^invalid: .*tags/),
    ]);
  });

  test('an event is stored even if its sender leaves at once', async () => {
    const { writer, reader } = await relay().pair();
    const event = author().sign();
    await reader.subscribe('wait', { ids: [event.id] });
    writer.send('EVENT', event);
    writer.socket.close();
    expect((await reader.next('EVENT', 'wait'))[2]).toEqual(event);
  });
}
