import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Claims } from '../../../features/search/claims.ts';
import { keepMostFollowed } from '../../../features/search/follower-count.ts';
import { ReadTurns } from '../../../features/search/read-turns.ts';
import { tokensInSteps, tokensOf } from '../../../lib/search/document.ts';
import { engagementsOf, MAX_TARGETS, Vote } from '../../../lib/search/engagement.ts';
import { fold, foldWhole } from '../../../lib/search/folding.ts';
import { detectLanguage } from '../../../lib/search/language.ts';
import { compileSearch } from '../../../lib/search/live.ts';
import { correctableWordsOf } from '../../../lib/search/plan.ts';
import { parseQuery, withoutDomains } from '../../../lib/search/query.ts';
import { couldBeTypo, isTypoOf, typosOf } from '../../../lib/search/typos.ts';
import { wordsInSteps, wordsOf } from '../../../lib/search/words.ts';
import { runAtOnce } from '../../../lib/steps.ts';
import { cases, corpus } from './corpus.ts';
import { editDistance } from './model.ts';
import { HOUR, keyOf, make } from './support.ts';

const seeded = { seed: 50, numRuns: 300 };

describe('live matching', () => {
  const known = new Set(Object.values(corpus).flatMap(tokensOf));

  it.each(cases)('$search', ({ search, names }) => {
    const unknown = correctableWordsOf(search).filter((word) => !known.has(word));
    const matches = compileSearch(search, unknown);
    const found = Object.keys(corpus).filter((name) => matches(corpus[name]));
    expect(found.sort()).toEqual(names);
  });

  it('finds a phrase wherever it is, however it repeats itself', () => {
    const words = (minLength, maxLength) =>
      fc.array(fc.constantFrom('a', 'b'), { minLength, maxLength, size: 'max' }).map((list) => list.join(' '));
    fc.assert(
      fc.property(words(2, 7), words(0, 60), (phrase, content) => {
        expect(compileSearch(`"${phrase}"`)(make({ content }))).toBe(content.includes(phrase));
      }),
      seeded,
    );
  });

  it('finds a typo at either end of a word among many', () => {
    const many = Array.from({ length: 500 }, (_, index) => `w${index}`).join(' ');
    const found = ['xeron', 'herox', 'eron', 'hreon', 'xerox'].map((word) =>
      compileSearch('heron')(make({ content: `${many} ${word}` })),
    );
    expect(found).toEqual([true, true, true, true, false]);
  });

  it('sends what a sort mode would list', () => {
    const [fresh, old] = [make(), make({ age: 49 * HOUR })];
    expect([fresh, old].map(compileSearch('sort:top'))).toEqual([true, true]);
    expect([fresh, old].map(compileSearch('sort:rising'))).toEqual([true, false]);
    expect([fresh, old].map(compileSearch('sort:controversial'))).toEqual([false, false]);
  });
});

describe('queries', () => {
  it.each([
    ['sort:top sort:hot', 'invalid: a search takes one sort term, not both sort:top and sort:hot'],
    ['sort:relevance sort:top', 'not both sort:relevance and sort:top'],
    ['autocomplete:yes', 'invalid: autocomplete: takes true or false'],
    ['video:1', 'invalid: video: takes true or false'],
    ['protocol:?', 'invalid: protocol: takes a name'],
    ['protocol:nostr protocol:matrix', 'give "matrix" its own filter'],
    ['language:english', 'invalid: language: takes a two-letter code'],
    ['nsfw:maybe', 'invalid: nsfw: takes true or false'],
    ['domain:a/b', 'invalid: domain: takes a domain name'],
    ['x'.repeat(1001), 'at most 1000 characters'],
    ['x '.repeat(33), 'at most 32 terms'],
    [`"${'x '.repeat(129)}"`, 'at most 128 words'],
  ])('refuses bad search %#', (search, reason) => {
    expect(() => compileSearch(search)).toThrow(reason);
  });

  it('drops domain terms and leaves quoted text alone', () => {
    const search = 'a domain:x.example "domain:y.example" -b sort:top';
    expect(parseQuery(withoutDomains(search))).toEqual({ ...parseQuery(search), domains: [] });
    expect(parseQuery(search).domains).toEqual(['x.example']);
  });
});

describe('words', () => {
  const text = fc.string({
    unit: fc.oneof(fc.constantFrom('a', 'B', ' ', '_', '"'), fc.string({ unit: 'binary', maxLength: 1 })),
  });

  it('gives tokens that no index would split', () => {
    fc.assert(
      fc.property(text, (name) => {
        for (const token of tokensOf(make({ kind: 0, content: { name } }))) {
          expect(token).toMatch(/^(?:[a-z0-9_]|[^\0-\x7f\s])+$/);
        }
      }),
      seeded,
    );
  });

  it('reads a text the same whatever stands around it', () => {
    fc.assert(
      fc.property(text, (middle) => {
        expect(wordsOf(`é ${middle} é`)).toEqual(['e', ...wordsOf(middle), 'e']);
      }),
      seeded,
    );
  });

  it('reads a text the same in steps as at once', () => {
    // Characters that fold together with their neighbours, or vanish between them.
    const pieces = [...'aΣ é中か한ㄱㅏ\u1100\u1161\u11a8\uff76\uff9e\u0301\u0e01\u0e33\u0e48\u200d\u0640ﷺ™🇯🇵🤙𐐨\ud800'];
    const unit = fc.oneof(
      {
        weight: 9,
        arbitrary: fc.constantFrom(...pieces, 'nostr:', 'npub1', 'on', '’', "'t", 'x'.repeat(70), '\u0e38'.repeat(20)),
      },
      fc.string({ unit: 'binary', maxLength: 1 }),
    );
    fc.assert(
      fc.property(fc.string({ unit, maxLength: 40, size: 'max' }), fc.integer({ min: 1, max: 5 }), (sample, step) => {
        expect(runAtOnce(wordsInSteps(sample, step))).toEqual(wordsOf(sample));
      }),
      { ...seeded, numRuns: 1000 },
    );
    for (const event of Object.values(corpus)) expect(runAtOnce(tokensInSteps(event))).toEqual(tokensOf(event));
  });

  it('folds a text by its table of characters as it would as a whole', () => {
    const unit = fc.oneof(
      fc.constantFrom(...'AΣéが한ß™🤙\u200d\ufe0f\u0301'),
      fc.string({ unit: 'binary', maxLength: 1 }),
    );
    fc.assert(
      fc.property(fc.string({ unit }), (sample) => fold(sample) === foldWhole(sample)),
      { ...seeded, numRuns: 2000 },
    );
  });

  it('pauses often in a long text that has no space', () => {
    const article = make({ content: '鷺'.repeat(165_000) });
    expect([...tokensInSteps(article)].length).toBeGreaterThan(100);
  });

  it('drops a pile of marks, which would take minutes to normalize', () => {
    for (const marks of ['\u0e48\u0e38', '\u0e48\u200d\u0e38\u200d', '\uff9e\u0301']) {
      expect(wordsOf(`ก${marks.repeat(1000)} end`)).toEqual(['ก', 'end']);
    }
  });

  it('takes exactly the words one edit away for typos, listed or tested', () => {
    for (const letters of ['abz', 'абя', '𐐨𐐩𐑏']) {
      const word = (minLength) => fc.string({ unit: fc.constantFrom(...letters), minLength, maxLength: 6 });
      fc.assert(
        fc.property(word(5), fc.array(word(4), { minLength: 60, maxLength: 60 }), (meant, others) => {
          const typos = typosOf(meant);
          expect(typos.every((typo) => isTypoOf(meant, typo) && couldBeTypo(typo))).toBe(true);
          const near = others.filter((other) => editDistance([...meant], [...other]) === 1);
          expect(others.filter((other) => typos.includes(other))).toEqual(near);
          expect(others.filter((other) => isTypoOf(meant, other))).toEqual(near);
        }),
        { ...seeded, numRuns: 60 },
      );
    }
  });

  it.each([
    ['en', 'I think that this is the best of them'],
    ['pt', 'Bom dia, hoje eu não vou trabalhar'],
    ['fr', 'Je ne sais pas ce que vous voulez'],
    ['de', 'Ich habe heute nicht sehr gut geschlafen'],
    ['uk', 'Доброго ранку, як твої справи'],
    ['fa', 'صبح بخیر، چطوری'],
    ['ja', 'Bitcoin を買った https://example.com/a/b'],
    ['en', 'The word 寿司 is one that you have to know'],
    ['en', 'Mind the gap'],
    ['en', 'Visiting the 東京タワー tomorrow morning'],
    ['ru', 'Привет #nostr #bitcoin 2025'],
    [undefined, 'Bitcoin fixes everything ¯\\_(ツ)_/¯'],
    [undefined, 'Happy π day everyone'],
    [undefined, 'Nice hat'],
    [undefined, 'shop.com blog.com/o/a me@no.com'],
    ['pt', 'Veja isso em www.the.and.example/is/it/you'],
    [undefined, 'gm 🤙'],
  ])('detects %s', (language, sample) => {
    expect(detectLanguage(sample, wordsOf(sample))).toBe(language);
  });
});

describe('engagements', () => {
  const [root, parent] = [keyOf('root'), keyOf('parent')];

  it('gives a reaction’s vote to its last e tag alone', () => {
    const tags = [root, parent].map((id) => ['e', id]);
    expect(engagementsOf(make({ by: 'x', kind: 7, content: '👎🏽', tags }))).toEqual([
      { target: parent, engager: keyOf('x'), vote: Vote.Down },
      { target: root, engager: keyOf('x'), vote: Vote.None },
    ]);
  });

  it('bounds the targets of one event', () => {
    const tags = Array.from({ length: 500 }, (_, index) => ['e', keyOf(String(index))]);
    expect(engagementsOf(make({ tags }))).toHaveLength(MAX_TARGETS);
  });
});

describe('followers', () => {
  it('keeps the most followed keys, and none of a tie that does not fit', () => {
    const followers = new Map(Object.entries({ a: 2, b: 10, c: 2, d: 3 }));
    runAtOnce(keepMostFollowed(followers, 3));
    expect([...followers.keys()]).toEqual(['b', 'd']);
  });
});

describe('claims to a domain', () => {
  it('leaves half of its table to other addresses', async () => {
    const claims = new Claims(async () => []);
    const held = await Promise.all(Array.from({ length: 1000 }, (_, index) => claims.of(`d${index}.example`, 'a')));
    await expect(claims.of('more.example', 'a')).rejects.toThrow('rate-limited: too many domains');
    expect(await claims.of('d0.example', 'a')).toBe(held[0]);
    expect((await claims.of('more.example', 'b')).keys.size).toBe(0);
  });

  it('reads for each address in turn, and refuses a backlog', async () => {
    const [turns, order] = [new ReadTurns(60_000), []];
    const read = (network) => turns.take(network, async () => order.push(network));
    const results = await Promise.allSettled([...Array(103).fill('a'), 'b'].map(read));
    expect(order.indexOf('b')).toBe(3);
    expect(results.filter(({ reason }) => reason).map(({ reason }) => reason.prefix)).toEqual(['rate-limited']);
  });

  it('makes up for an index that lags', async () => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const indexed = [keyOf('leaver')];
    const claims = new Claims(async () => indexed);
    claims.hear(make({ by: 'leaver', kind: 0, content: {} }));
    claims.hear(make({ by: 'heard', kind: 0, content: { nip05: 'a@x.example' } }));
    const claimants = await claims.of('x.example');
    expect([...claimants.keys]).toEqual([keyOf('heard')]);

    claims.lookAgain('x.example');
    indexed.splice(0, 1, keyOf('heard'), keyOf('unheard'));
    await vi.runAllTimersAsync();
    expect([...claimants.keys]).toEqual(indexed);
  });
});
