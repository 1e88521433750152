import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parsePolicyFile, readPolicyFile } from '../../../features/policy/policy-file.ts';
import { POLICY_TYPES } from '../../../features/policy/rules/index.ts';
import { now, randomHex } from '../../support/events.ts';
import { judgeBy, note, pTags, save, scratchFolder } from './support.ts';

const read = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');

test.each([
  ['', 'line 1, column 1: the file is empty'],
  ['version: 2\nfuture: x', 'line 1, column 1: version: this release reads version 1'],
  ['version:\u00a01\nrules: []', 'this line has a no-break space'],
  ['rule:\n  - pow: 1', 'line 1, column 1: rule: unknown key'],
  ['rules:\n  - pow: 1\n  - keywords: a', 'line 3, column 5: keywords: unknown key; the policies are'],
  ['rules:\n  - pow: 1\n    keyword: a', 'line 3, column 5: keyword: this rule has pow already'],
  ['rules:\n\t- pow: 1', 'line 2, column 1: Tabs'],
  ['rules:\n  - pow: 1\n    pow: 2', 'line 3, column 5: Map keys must be unique'],
  ['rules:\n  - deny:\n      - abc', 'line 3, column 9: deny: expected a public key'],
  ['rules:\n  - hashtag:\n      - #spam', 'line 3, column 9: hashtag: expected text (quote it'],
  [
    'rules:\n  - any:\n      - duplicate:\n          windo: 1m',
    'line 4, column 11: windo: unknown key; known here: within',
  ],
  ['rules:\n  - filters:\n      - kind: 1', 'line 3, column 9: kind: unknown key'],
  ['rules:\n  - age: 30', 'line 2, column 5: past: expected a duration with its unit'],
  ['rules:\n  - read_only: false', 'line 2, column 5: read_only: expected true'],
  ['rules:\n  - regex: "\\d"', "line 2, column 13: Invalid escape sequence \\d; put a regular expression in 'single"],
  ['rules:\n  - regex: [a, (b]', 'line 2, column 16: regex: bad regular expression'],
  ['rules:\n  - regex: /spam/i', 'without slashes'],
  ['rules:\n  - allow: *nobody', 'line 2, column 12: Unresolved alias'],
  ['rules:\n  - &loop { not: *loop }', 'an alias contains itself'],
  ['rules:\n  - { name: a, pow: 1 }\n  - { name: a, pow: 2 }', 'line 3, column 7: name: another rule has this name'],
  ['rules:\n  - expression: kind = 1', 'line 2, column 22: expression: write == to compare (at character 6'],
  ['rules:\n  - expression: |\n      kind == 1 AND\n      kinds == 2', 'line 4, column 7: expression: unknown field'],
  [
    'retention:\n  rules:\n    - { kinds: 1, max_age: 6m }',
    'line 3, column 19: max_age: expected forever, or a duration',
  ],
  ['retention:\n  rules:\n    - max_age: 1d', 'line 3, column 7: rules: expected either kinds or category'],
  ['retention:\n  rules: [{ kinds: [62], max_age: 1d }]', 'is always kept'],
])('%j is refused with its place and cause', (text, message) => {
  expect(() => parsePolicyFile(text, 'p.yaml')).toThrow(message);
});

test('all problems are listed, and no value is quoted back', () => {
  const parse = () => parsePolicyFile('rules:\n  - allow: nsec1secret\n  - pow: many', 'p.yaml');
  expect(parse).toThrow(/^p.yaml: line 2, .*\np.yaml: line 3, .*$/);
  expect(parse).not.toThrow(/secret/);
});

test('a file means the same however it was saved', () => {
  const text = 'rules:\n  - keyword: [größe]\n  - expression: |\n      kind == 1\n      AND kind == 2\n';
  const path = join(scratchFolder(), 'p.yaml');
  const expected = readPolicyFile(save(path, text));
  expect(expected.rules[0].body.options.words).toEqual(['größe']);
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  for (const saved of [
    `\ufeff${text}`,
    text.replaceAll('\n', '\r\n'),
    text.replaceAll('\n', '\r'),
    utf16(text),
    utf16(`\ufeff${text}`),
    utf16(`\ufeff${text}`).swap16(),
  ]) {
    expect(readPolicyFile(save(path, saved))).toEqual(expected);
  }
  expect(() => readPolicyFile(save(path, Buffer.from(text, 'latin1')))).toThrow('line 2 is not valid UTF-8');
});

test('text that looks like a number stays text', async () => {
  const pubkey = `${'0'.repeat(61)}1e5`;
  const judge = await judgeBy(`rules:\n  - deny: ${pubkey}\n  - keyword: [007, no]`);
  expect(
    [await judge({ pubkey }), await judge({ content: '007' }), await judge({ content: '7 false' })].map(Boolean),
  ).toEqual([true, true, false]);
});

test('the guide names every policy, and its YAML loads', () => {
  const guide = read('docs/policies.md');
  for (const type of POLICY_TYPES.keys()) expect(guide).toContain(`\`${type}`);
  const blocks = [...guide.matchAll(/```yaml\n(.*?)```/gs)];
  expect(blocks.length).toBeGreaterThan(3);
  for (const [, block] of blocks) parsePolicyFile(block, 'guide');
  for (const [, rule] of guide.matchAll(/^\| `(\w+: .*?)` \|/gm))
    parsePolicyFile(`rules:\n  - ${rule.replaceAll('KEY', randomHex())}`, rule);
});

const [owner, friend] = [`${'0'.repeat(63)}1`, randomHex()];
const stored = [owner, `${'0'.repeat(63)}2`].map((pubkey) => note({ kind: 3, pubkey, tags: pTags(friend) }));

test.each([
  [
    'public',
    [{}, { kind: 3, content: 'x'.repeat(100_000) }],
    [{ content: 'Claim your airdrop https://x.test' }, { content: 'x'.repeat(100_000) }],
  ],
  [
    'community',
    [{ pubkey: owner }, { pubkey: friend }, { kind: 1059 }],
    [{}, { pubkey: friend, content: 'https://x.test\n'.repeat(8) }],
  ],
  [
    'personal',
    [
      { pubkey: owner },
      { pubkey: friend, tags: pTags(owner) },
      { kind: 1059, tags: pTags(owner), created_at: now() - 86400 },
    ],
    [{ pubkey: friend }, { tags: pTags(owner) }],
  ],
])('the example of a %s relay does what it says', async (name, taken, refused) => {
  const judge = await judgeBy(read(`examples/${name}-relay.yaml`), { stored });
  for (const fields of taken) expect(await judge(fields)).toBe('');
  for (const fields of refused) expect(await judge(fields)).toMatch(/^(blocked|restricted): /);
});

test.each(['rules: MODULE', 'rules: [{ all: MODULE }]'])("%s keeps a module's options", (form) => {
  const text = form.replace('MODULE', '{ module: { path: p.mjs, options: { hidden: [1984] } } }');
  const [rule] = parsePolicyFile(text, 'policy.yaml').rules;
  expect((rule.body.rules?.[0] ?? rule).body.options.options).toEqual({ hidden: [1984] });
});
