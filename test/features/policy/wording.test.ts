import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { describeRule } from '../../../features/policy/commands/describe.ts';
import { parsePolicyFile } from '../../../features/policy/policy-file.ts';

const read = (rule) => parsePolicyFile(`rules:\n  - ${rule}\n`, 'p.yaml');

test.each([
  ['keyword: free #bitcoin', /^p.yaml: line 2: keyword ends before the #/],
  ['keyword:\n      - gm\n      - free #bitcoin', /line 4: keyword ends before the #/],
  ['keyword: casino, jackpot', /one phrase with a comma/],
  ['hashtag: nsfw,airdrop', /one hashtag with a comma/],
])('%j gets a warning', (rule, pattern) => {
  expect(read(rule).warnings).toEqual([expect.stringMatching(pattern)]);
});

test.each(['keyword: [casino, jackpot] #spam', "keyword: 'hello, dear'", 'keyword: free # a comment', 'pow: 20 #bits'])(
  '%j gets none',
  (rule) => expect(read(rule).warnings).toEqual([]),
);

test('each placeholder key in the examples gets a warning', () => {
  const warningsOf = (type) => parsePolicyFile(readFileSync(`examples/${type}-relay.yaml`, 'utf8'), type).warnings;
  expect(['public', 'personal', 'community'].map((type) => warningsOf(type).length)).toEqual([0, 1, 2]);
});

test('a rule is described with its parts, its conditions and what its policy applies to by default', () => {
  const rule = '{ any: [{ keyword: "Casino, jackpot" }, { hellthread: 5 }], unless: kind == 7, strikes: true }';
  expect(describeRule(read(rule).rules[0])).toEqual([
    'objects unless one of these accepts:',
    '- objects to content with "casino, jackpot", also inside words',
    '- objects to events that mention over 5 people',
    '  only for kinds 1 and 1111',
    'not where kind == 7',
    'bans the key for 1h after 3 in 10min',
  ]);
});
