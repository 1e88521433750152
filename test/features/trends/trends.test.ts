import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { ranksForCommand } from '../../../features/ranking/public.ts';
import { csvCell, formatCsv } from '../../../features/trends/csv.ts';
import { formatJson, formatTable, sparklineOf } from '../../../features/trends/format.ts';
import { linksOf } from '../../../features/trends/links.ts';
import { parseTrendsRequest } from '../../../features/trends/request.ts';
import { clip, widthOf } from '../../../features/trends/text.ts';
import { findTrends } from '../../../features/trends/trends.ts';
import { createTrendsValidator } from '../../../features/trends/validator.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { rankTableOf } from '../../../lib/trust/ranks.ts';
import { describeStores, HOUR, keyOf, likes, make, NOW, react, zap } from '../../lib/search/support.ts';
import { author, idsOf, randomHex } from '../../support/events.ts';
import { runRookery } from '../../support/relay.ts';

const NOVEMBER = Date.UTC(2025, 10, 1) / 1000;

describe('a trends request', () => {
  it.each([
    [{}, NOW - 24 * HOUR, NOW],
    [{ duration: '30m' }, NOW - 1800, NOW],
    [{ duration: '1d12H' }, NOW - 36 * HOUR, NOW],
    [{ since: '2025-11-01' }, NOVEMBER, NOW],
    [{ since: ` ${NOVEMBER} `, duration: '7d' }, NOVEMBER, NOVEMBER + 168 * HOUR],
    [{ until: '2025-11-01 02:00' }, NOVEMBER - 22 * HOUR, NOVEMBER + 2 * HOUR],
    [{ since: '0', until: '2025-11-01T05:30:00.250+05:30' }, 0, NOVEMBER],
  ])('reads the window %j', (input, since, until) => {
    expect(parseTrendsRequest(input, NOW)).toMatchObject({ since, until });
  });

  it.each([
    [{ since: '01/02/2025' }, 'the day or the month could come first'],
    [{ since: '1.2.25' }, 'ambiguous'],
    [{ since: '20251101' }, 'could be a date or a Unix time'],
    [{ since: '01112025' }, 'could be a date or a Unix time'],
    [{ since: '251101' }, 'could be a date or a Unix time'],
    [{ until: '2025' }, 'could be a date or a Unix time'],
    [{ since: '2025-02-30' }, 'not a real date'],
    [{ since: '2025-13-01' }, 'not a real date'],
    [{ since: '1761955200000' }, 'not milliseconds'],
    [{ since: 'yesterday' }, 'a Unix time or an ISO date'],
    [{ since: '2025-11-02', until: '2025-11-01' }, 'is after until'],
    [{ since: '1', until: '2', duration: '1h' }, 'at most two'],
    [{ duration: '24' }, 'a number and a unit'],
    [{ duration: '1M' }, 'a number and a unit'],
    [{ duration: '0h' }, 'at least one second'],
    [{ limit: '0' }, 'limit must be a whole number'],
    [{ sourceKinds: '1,x' }, 'source kind must be a whole number'],
    [{ by: 'zaps' }, 'one of references, authors'],
    [{ tag: 't', targetKinds: [1] }, 'cannot go with tag t'],
  ])('refuses %j', (input, cause) => {
    expect(() => parseTrendsRequest(input, NOW)).toThrow(cause);
  });

  it('fails the command with the cause, and does not take a wrong folder for an empty window', async () => {
    const env = { DATA_DIR: join(tmpdir(), `rookery-absent-${randomHex(6)}`) };
    for (const [args, cause] of [
      [['trends', '-s', '01/02/2025'], 'is ambiguous'],
      [['trends'], 'no database in'],
      [['trends', '--trusted'], '--trusted needs TRUST_ROOTS'],
      [['sync', 'ws://127.0.0.1:1', '--dir', 'up'], 'no database in'],
    ]) {
      const { code, stderr } = await runRookery(args, env);
      expect(stderr).toContain(cause);
      expect(code).not.toBe(0);
    }
  });
});

describe('trends output', () => {
  const hostile = '=cmd|"x"\u001b]0;title\u0007\u009b2J\u202e\r\n;@SUM(1)';
  const event = make({ content: hostile });
  const trend = { rank: 1, value: hostile, references: 1, authors: 1, series: [1], event, name: hostile };
  const reportOf = (tag) => ({ ...parseTrendsRequest({ tag }, NOW), referringEvents: 1, trends: [trend] });

  it.each(['e', 't', 'r'])('lets no control character of a %s row through', (tag) => {
    for (const format of [formatTable, formatJson, formatCsv]) {
      expect(format(reportOf(tag)).replace(/\r?\n/g, '')).not.toMatch(/[\p{Cc}\u202e]/u);
    }
    expect(formatCsv(reportOf(tag)).split('\r\n')).toHaveLength(3);
    expect(JSON.parse(formatJson(reportOf(tag))).trends[0].event).toEqual(event);
  });

  it('keeps formulas out of cells', () => {
    expect(['=1+1', '\t+1', '-1', '@a', 'a;=1', 'say "hi", 1-1', 7].map(csvCell)).toEqual([
      ...["'=1+1", "'+1", "'-1", "'@a", `"a;'=1"`, '"say ""hi"", 1-1"', '7'],
    ]);
  });

  it.each(['e', 't', 'p', 'r'])('fits a %s table to any width', (tag) => {
    const wide = { ...trend, value: keyOf('id'), event: make({ content: '東京 '.repeat(40) }), name: 'Ada Lovelace' };
    const report = { ...reportOf(tag), trends: [{ ...wide, series: new Array(12).fill(1) }] };
    expect(formatTable(report)).toContain(wide.value);
    for (let width = 20; width < 200; width++) {
      const lines = formatTable(report, width).split('\n');
      expect(Math.max(...lines.map(widthOf))).toBeLessThanOrEqual(width);
    }
    expect(formatTable(report, 80)).toMatch(tag === 'e' ? /Ada Lovelace +(東京 ){6}/ : wide.value.slice(0, 8));
    expect(formatTable(report, 40)).toMatch({ e: '東京 東京', p: 'Ada Lovelace' }[tag] ?? wide.value.slice(0, 8));
    expect(formatTable({ ...report, eventData: false }, 90)).toContain(wide.value);
  });

  it('draws and clips', () => {
    expect(sparklineOf([0, 1, 50, 100])).toBe('▁▂▅█');
    expect([clip('東京タワー', 7), clip('abc', 3), clip('abcd', 3)]).toEqual(['東京タ…', 'abc', 'ab…']);
  });
});

describe('the links of an event', () => {
  it.each([
    ['see https://a.example/x, or HTTP://B.example.', ['https://a.example/x', 'http://b.example/']],
    ['(https://a.example/Heron_(bird))', ['https://a.example/Heron_(bird)']],
    ['[a page](https://a.example/?q=1)!', ['https://a.example/?q=1']],
    ['これ https://a.example/x。と https://a.example/y🔥', ['https://a.example/x', 'https://a.example/y']],
    ['wss://relay.example https:// https://...', []],
  ])('reads %s', (content, links) => {
    expect(linksOf(make({ content }))).toEqual(links);
  });
});

describeStores('trends', (subject) => {
  const [loud, broad, banned, bannedById] = ['a', 'b', 'banned', 'c'].map((by) => make({ by, age: 99 * HOUR }));
  const article = make({ by: 'a', kind: 30023, tags: [['d', 'essay']] });
  const secret = make({ kind: 4, tags: [['e', broad.id]] });
  const absent = { id: keyOf('absent') };
  const address = ['a', `30023:${article.pubkey}:essay`];
  const visibility = {
    ...SEE_ALL,
    privateKinds: [4],
    bannedAuthors: new Set([banned.pubkey]),
    bannedIds: new Set([bannedById.id]),
  };
  const run = (input, options) =>
    findTrends(subject().store, parseTrendsRequest(input, NOW), { visibility, now: NOW, ...options });
  const rows = async (input) => (await run(input)).trends.map((row) => [row.value, row.references, row.authors]);

  beforeAll(async () => {
    const mentions = (hashtag, link) => [
      ['t', hashtag],
      ['t', 'BIRDS'],
      ['r', link],
      ['p', loud.pubkey],
      ['p', banned.pubkey],
    ];
    await subject().write(
      ...[loud, broad, banned, bannedById, article, secret, make({ by: 'a', kind: 0, content: { name: 'Ada' } })],
      ...[23, 23, 0, 0].map((hours) => make({ by: 'keen', age: hours * HOUR, tags: [['e', loud.id]] })),
      ...[...likes(3, broad), react('banned', broad), { ...react('early', broad), created_at: NOW - 25 * HOUR }],
      make({ by: 'lister', kind: 10003, tags: [['e', broad.id]] }),
      ...[
        make({ by: 'x', kind: 7, tags: [address, ['e', article.id]] }),
        make({ by: 'y', kind: 1111, tags: [address] }),
      ],
      ...[...likes(1, absent), ...likes(9, banned), ...likes(9, bannedById), ...likes(9, secret)],
      make({ by: 'x', tags: [['a', `30023:${banned.pubkey}:unseen`]] }),
      make({ by: 'x', tags: mentions('birds', 'https://Example.org') }),
      make({ by: 'y', tags: mentions('#Owls', 'https://example.org/') }),
    );
  });

  it('ranks what the window refers to, without what is private or banned', async () => {
    expect(await rows({})).toEqual([
      [loud.id, 4, 1],
      [broad.id, 3, 3],
      [article.id, 2, 2],
      [absent.id, 1, 1],
    ]);
    const [first] = (await run({ limit: 1 })).trends;
    expect(first).toMatchObject({ event: loud, name: 'Ada', series: [2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2] });
  });

  it('ranks by authors, and narrows by kind and time before the cut', async () => {
    expect(await rows({ by: 'authors', limit: 1 })).toEqual([[broad.id, 3, 3]]);
    expect(await rows({ targetKinds: '30023', limit: 1 })).toEqual([[article.id, 2, 2]]);
    expect(await rows({ sourceKinds: '10003' })).toEqual([[broad.id, 1, 1]]);
    expect(await rows({ until: NOW - 24 * HOUR })).toEqual([[broad.id, 1, 1]]);
    expect(formatTable(await run({ targetKinds: '20' }))).toMatch(/^No references to events of kind 20 from /);
  });

  it('ranks hashtags, people and links', async () => {
    expect(await rows({ tag: 't' })).toEqual([
      ['birds', 2, 2],
      ['owls', 1, 1],
    ]);
    expect(await rows({ tag: 'r' })).toEqual([['https://example.org/', 2, 2]]);
    expect((await run({ tag: 'p' })).trends).toMatchObject([{ value: loud.pubkey, references: 2, name: 'Ada' }]);
  });

  it('counts a zap for its sender, unless it is unproven or a banned key sent it', async () => {
    const [sender, outcast] = [author(), author()];
    const age = 300 * HOUR;
    await subject().write(
      ...[sender, sender, outcast].map((key) => zap(key, loud, { age, receipt: { t: 'planted' } })),
      zap(author(), loud, { age, receipt: { description: undefined } }),
    );
    const options = { visibility: { ...visibility, bannedAuthors: new Set([outcast.pubkey]) } };
    expect((await run({ until: NOW - age }, options)).trends).toMatchObject([
      { value: loud.id, references: 2, authors: 1 },
    ]);
    expect(await rows({ until: NOW - age, tag: 't' })).toEqual([]);
  });

  it('counts a zap request once, and at its own time, whatever receipts repeat it', async () => {
    const age = 600 * HOUR;
    const { tags } = zap(author(), loud, { requestAge: age + 23 * HOUR });
    await subject().write(...['a', 'b'].map((by) => make({ by, kind: 9735, age, tags })));
    await subject().write(zap(author(), broad, { age, requestAge: age + 25 * HOUR }));
    expect((await run({ until: NOW - age })).trends).toMatchObject([
      { value: loud.id, references: 1, series: [1, ...new Array(11).fill(0)] },
    ]);
  });

  it('counts only trusted keys, by ranks that it computes unless a relay keeps some from the same roots', async () => {
    const { store } = subject();
    const list = make({ by: 'root', kind: 3, tags: [['p', keyOf('keen')]] });
    await subject().write(list);
    const settingsOf = (...names) => ({ TRUST_ROOTS: names.map(keyOf), TRUST_MIN_RANK: 20 });
    const rowsFrom = async (...roots) => {
      const { isTrusted } = await ranksForCommand(store, settingsOf(...roots), visibility);
      return (await run({}, { isTrusted })).trends.map(({ value }) => value);
    };
    expect(await rowsFrom('root')).toEqual([loud.id]);
    const table = rankTableOf(store, settingsOf('root'));
    await table.write([
      [keyOf('root'), { rank: 100, hops: 0, followers: 0 }],
      [keyOf('y'), { rank: 50, hops: 1, followers: 1 }],
    ]);
    expect(await rowsFrom('root')).toEqual([loud.id]);
    await table.setKept(true);
    expect(await rowsFrom('root')).toEqual([article.id]);
    expect(await rowsFrom('keen')).toEqual([loud.id]);
    expect(await rowsFrom('root', 'nobody')).toEqual([loud.id]);
  });

  it('counts links in a note’s text once with its tags, and no relay hints', async () => {
    const [age, link] = [400 * HOUR, 'https://a.example/'];
    const tags = [link, 'wss://relay.example'].map((value) => ['r', value]);
    await subject().write(make({ age, content: link }), make({ by: 'x', age, content: link, tags }));
    expect(await rows({ until: NOW - age, tag: 'r' })).toEqual([[link, 2, 2]]);
  });

  it('shows the copy in a repost, unless it is forged, deleted, expired or hidden', async () => {
    const age = 500 * HOUR;
    const [writer, leaver, outcast] = [author(), author(), author()];
    const [good, forged, deleted] = [writer.sign(), writer.sign(), writer.sign()];
    const [expired, vanished] = [writer.sign({ tags: [['expiration', '1']] }), leaver.sign({ created_at: NOW - age })];
    const hidden = [outcast.sign(), writer.sign({ kind: 4 })];
    const copies = [{ ...good, content: 'altered' }, good, { ...forged, sig: good.sig }, deleted, expired, vanished];
    await subject().write(
      ...[...copies, ...hidden].map((copy, place) =>
        make({ kind: 6, age: age + place, content: copy, tags: [['e', copy.id]] }),
      ),
      writer.sign({ kind: 5, tags: [['e', deleted.id]] }),
      leaver.sign({ kind: 5, tags: [['e', good.id]], created_at: NOW + 9 }),
      leaver.sign({ kind: 62, tags: [['relay', 'ALL_RELAYS']], created_at: NOW }),
    );
    const options = { visibility: { ...visibility, bannedAuthors: new Set([outcast.pubkey]) } };
    const { trends } = await run({ until: NOW - age }, options);
    expect(trends.map(({ value }) => value).sort()).toEqual(idsOf(copies.slice(1)).sort());
    expect(trends.filter(({ event }) => event)).toMatchObject([{ event: good, fromRepost: true }]);
  });

  it('shows the copy of an article, unless it has been replaced or its address deleted', async () => {
    const [age, writer] = [700 * HOUR, author()];
    const version = (d, created_at = NOW - age) => writer.sign({ kind: 30023, created_at, tags: [['d', d]] });
    const copies = ['kept', 'replaced', 'deleted'].map((d) => version(d));
    await subject().write(
      ...copies.map((copy) => make({ kind: 16, age, content: copy, tags: [['e', copy.id]] })),
      ...[version('kept', NOW - age - 1), version('replaced', NOW)],
      writer.sign({ kind: 5, created_at: NOW + 9, tags: [['a', `30023:${writer.pubkey}:deleted`]] }),
    );
    const { trends } = await run({ until: NOW - age });
    expect(trends.flatMap(({ event }) => event ?? [])).toEqual([copies[0]]);
  });

  it('looks past any number of higher targets for the wanted kind', async () => {
    const tags = Array.from({ length: 1200 }, (_, index) => ['e', keyOf(`crowd ${index}`)]);
    await subject().write(make({ age: 200 * HOUR, tags }), make({ age: 200 * HOUR, tags: [...tags, address] }));
    expect(await rows({ until: NOW - 199 * HOUR, targetKinds: '30023' })).toEqual([[article.id, 1, 1]]);
  });

  it('refuses a run that outgrows its time or memory', async () => {
    await expect(run({}, { memory: 100 })).rejects.toThrow('too many references');
    await expect(run({}, { deadline: 0 })).rejects.toThrow('took too long');
  });

  it('serves a validator’s callers, a few at a time', async () => {
    const { trends } = createTrendsValidator({ store: subject().store, visibilityOf: () => visibility }).procedures;
    const runs = [1, 1, 2].map((limit) => trends({ limit, until: NOW }));
    expect(() => trends({ limit: 3 })).toThrow('rate-limited:');
    expect(await runs[1]).toEqual(await run({ limit: 1 }));
    await Promise.all(runs);
    await expect(trends({ limit: 0 })).rejects.toThrow('invalid: limit');
  });
});
