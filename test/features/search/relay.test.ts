import { expect, it } from 'vitest';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually, spawnRookery } from '../../support/relay.ts';
import { bystanderSuite } from './bystander.suite.ts';

const profile = (key, nip05, created_at = now()) =>
  key.sign({ kind: 0, created_at, content: JSON.stringify({ nip05 }) });
const like = (target, key = author()) => key.sign({ kind: 7, content: '+', tags: [['e', target.id]] });

describeRelay('search', {}, (relay, target) => {
  const lists = (client, filter, events) =>
    eventually(async () => expect(idsOf(await client.query(filter))).toEqual(idsOf(events)));
  const nextLive = async (client, id) => (await client.next('EVENT', id))[2].id;

  it('announces NIP-50', async () => {
    const response = await fetch(relay().httpUrl, { headers: { accept: 'application/nostr+json' } });
    expect((await response.json()).supported_nips).toContain(50);
  });

  it('answers REQ and COUNT, then goes on live', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const [exact, typo] = ['Héron', 'herron'].map((content, index) =>
      key.sign({ content, created_at: now() - 9 + index }),
    );
    await writer.store(exact, typo, key.sign({ content: 'egret' }));
    await lists(reader, { search: 'heron' }, [exact]);
    await lists(reader, { search: 'heroon' }, [typo, exact]);
    expect(await reader.count({ search: 'heroon' })).toMatchObject({ count: 2 });
    expect(await reader.count({ search: 'heroon distinct:author' })).toMatchObject({ count: 1 });

    await reader.subscribe('live', { search: 'heron -grey', kinds: [1] });
    await reader.subscribe('mistyped', { search: 'egrett' });
    const [wanted, egret] = ['a purple HERON', 'egret again'].map((content) => key.sign({ content }));
    await writer.store(key.sign({ content: 'grey heron' }), key.sign({ content: 'one more herron' }), egret);
    await writer.store(wanted);
    expect(await nextLive(reader, 'live')).toBe(wanted.id);
    expect(await nextLive(reader, 'mistyped')).toBe(egret.id);
  });

  it('ranks people by followers, as follow lists come and change', async () => {
    const { writer, reader } = await relay().pair();
    const [old, young] = [9, 8].map((age) =>
      author().sign({ kind: 0, created_at: now() - age, content: '{"name":"godwit"}' }),
    );
    const fan = author();
    const follow = (age, ...tags) => fan.sign({ kind: 3, created_at: now() - age, tags });
    await writer.store(old, young, follow(9, ['p', old.pubkey]));
    await lists(reader, { kinds: [0], search: 'godwit' }, [old, young]);
    await writer.store(follow(1));
    await lists(reader, { kinds: [0], search: 'godwit' }, [young, old]);
  });

  it('closes a bad search with the cause', async () => {
    const client = await relay().connect();
    await expect(client.query({ search: 'sort:top sort:hot' })).rejects.toThrow(/^invalid: .*one sort term/);
    await expect(client.count({ search: 'sort:top sort:hot' })).rejects.toThrow(/^invalid: .*one sort term/);
    await expect(client.count({ search: 'distinct:author' }, {})).rejects.toThrow(/^invalid: .*every filter/);
    const search = [...'abcdefghi'].map((name) => `domain:${name}.example`).join(' ');
    await expect(client.query({ search })).rejects.toThrow(/^invalid: .*at most 8 domains/);
  });

  it('selects notes by their author’s domain, and follows changes of profile live', async () => {
    const { writer, reader } = await relay().pair();
    const [member, outsider] = [author(), author()];
    const claim = profile(member, 'm@birds.example', now() - 9);
    const note = member.sign({ content: 'swift' });
    await writer.store(
      claim,
      profile(outsider, 'o@notbirds.example', now() - 9),
      note,
      outsider.sign({ content: 'swift' }),
    );
    await lists(reader, { search: 'domain:birds.example' }, [note, claim]);
    await lists(reader, { search: 'domain:birds.example', kinds: [0] }, [claim]);
    await lists(reader, { search: 'swift domain:birds.example sort:top' }, [note]);
    await lists(reader, { search: 'domain:birds.example', authors: [outsider.pubkey] }, []);
    expect(await reader.count({ search: 'swift domain:birds.example' })).toMatchObject({ count: 1 });
    expect(await reader.count({ search: 'domain:nobody.example' })).toMatchObject({ count: 0 });

    await reader.subscribe('live', { search: 'domain:birds.example', kinds: [1] });
    await reader.subscribe('unclaimed', { search: 'domain:new.example', kinds: [1] });
    const before = member.sign();
    await writer.store(outsider.sign(), before);
    expect(await nextLive(reader, 'live')).toBe(before.id);
    await writer.store(profile(member, 'm@new.example'), profile(outsider, '_@birds.example'));
    const [left, joined] = [member.sign(), outsider.sign()];
    await writer.store(left);
    await writer.store(joined);
    expect(await nextLive(reader, 'live')).toBe(joined.id);
    expect(await nextLive(reader, 'unclaimed')).toBe(left.id);
  });

  it('prints trends while it runs', async () => {
    const client = await relay().connect();
    const note = author().sign({ content: 'dawn \u001b[2J chorus' });
    const secret = author().sign({ kind: 4, content: 'c2VjcmV0?iv=aXY=' });
    await client.store(note, secret, like(note), like(note), like(secret));
    const table = await relay().run(['trends', '-d', '30m']);
    expect(table.stdout).toMatch(new RegExp(`1 +2 +2 +▁{11}█ +1 +npub1\\S+ +dawn \\[2J chorus +${note.id}\n$`));
    const unread = spawnRookery(['trends', '-d', '30m'], relay().env, relay().dir);
    unread.stdout.destroy();
    expect([await unread.exited, unread.output.stderr]).toEqual([0, '']);
    const json = await relay().run([
      'trends',
      '-n',
      '--format',
      'json',
      '--source-kinds',
      '6,7',
      '--target-kinds',
      '1',
      '4',
    ]);
    expect(JSON.parse(json.stdout).trends).toEqual([
      { rank: 1, value: note.id, references: 2, authors: 2, series: expect.any(Array) },
    ]);
    const empty = await relay().run(['trends', '-s', '2025-11-01', '-d', '1d', '--format', 'csv', '--tag', 't']);
    expect(empty).toEqual({
      code: 0,
      stdout: 'rank,hashtag,references,authors,series\r\n',
      stderr: 'No references to hashtags from 2025-11-01T00:00:00Z to 2025-11-02T00:00:00Z.\n',
    });
  });

  bystanderSuite(relay, target);

  it('keeps scores through a crash straight after the reactions', async () => {
    const key = author();
    const [best, second, quiet] = [30, 20, 10].map((age) => key.sign({ created_at: now() - age }));
    await (await relay().connect()).store(like(best), like(best), like(second), best, second, quiet);
    await relay().crashAndRestart();
    await lists(await relay().connect(), { search: 'sort:top', authors: [key.pubkey] }, [best, second, quiet]);
  });
});
