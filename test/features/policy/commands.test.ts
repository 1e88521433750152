import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runRookery } from '../../support/relay.ts';
import { note, save, scratchFolder } from './support.ts';

const lines = (events) => events.map((event) => `${JSON.stringify(event)}\n`).join('');

function folderWith(files) {
  const cwd = scratchFolder();
  for (const [name, content] of Object.entries(files)) save(join(cwd, name), content);
  return cwd;
}

test('policy check lists a good file and refuses a bad one, as start does', async () => {
  const cwd = folderWith({
    'good.yaml': 'rules:\n  - pow: 1\n  - { pow: 2, action: log }\nretention:\n  rules: [{ kinds: 7, max_age: 2w }]',
    'bad.yaml': 'rules:\n  - pow: 1\n  - module: empty.mjs',
    'empty.mjs': 'export const other = 1;',
  });
  const good = await runRookery(['policy', 'check'], { POLICY_FILE: 'good.yaml' }, { cwd });
  expect(good).toEqual({
    code: 0,
    stderr: '',
    stdout: [
      ...['rule pow: pow', '  objects to events with under 1 bits of proof of work'],
      ...['rule pow-2: pow, log', '  objects to events with under 2 bits of proof of work'],
      ...['keep kinds 7 for 14d', 'The policy file is valid.\n'],
    ].join('\n'),
  });
  const failure = { code: 1, stderr: expect.stringMatching(/bad.yaml: line 3: module: .*exports none of call/) };
  expect(await runRookery(['policy', 'check', 'bad.yaml'], {}, { cwd })).toMatchObject(failure);
  expect(await runRookery(['start'], { POLICY_FILE: 'bad.yaml', HOST: '127.0.0.1', PORT: '0' }, { cwd })).toMatchObject(
    failure,
  );
});

test('policy test asks every rule, finds targets in the file, and goes on past a bad line', async () => {
  const rules = [
    { keyword: 'spam', message: 'no \u001b[2J' },
    { size: 1, action: 'log', kinds: 1 },
    { same_timestamp: true, action: 'shadow' },
    { deny: [] },
  ];
  const spam = note({ content: 'spam' });
  const reaction = note({ kind: 7, created_at: spam.created_at, tags: [['e', spam.id]] });
  const cwd = folderWith({
    'p.yaml': JSON.stringify({ rules }),
    'events.jsonl': `${lines([spam])}oops\n${lines([reaction, note({ kind: 0 })])}`,
  });
  const { code, stdout, stderr } = await runRookery(
    ['policy', 'test', 'events.jsonl', '--policy', 'p.yaml'],
    {},
    { cwd },
  );
  expect(stdout.split('\n')).toEqual([
    `line 1  ${spam.id}  keyword  reject  blocked: no \\u001b[2J`,
    expect.stringContaining(`line 1  ${spam.id}  size  log`),
    expect.stringContaining(`line 3  ${reaction.id}  same_timestamp  shadow`),
    'keyword: 1 reject',
    'size: 1 log',
    'same_timestamp: 1 shadow',
    'deny: no objection',
    '2 of 3 events would not be stored.',
    '',
  ]);
  expect(stderr).toContain('events.jsonl: line 2: ');
  expect(code).toBe(1);
  expect(existsSync(join(cwd, 'data'))).toBe(false);
});

test('a module caught in a loop is loaded again', async () => {
  const cwd = folderWith({
    'p.yaml': 'rules: [{ module: loop.cjs, timeout: 2s }]',
    'loop.cjs': "exports.call = ({ id, content }) => { while (content === 'loop'); return ['OK', id, false, 'no']; };",
  });
  const input = lines([note({ content: 'loop' }), note(), note(), note()]);
  const { stdout } = await runRookery(['policy', 'test', '-', '--json'], { POLICY_FILE: 'p.yaml' }, { cwd, input });
  const findings = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(findings[0]).toMatchObject({ line: 1, action: 'error', reason: 'no answer in 2000 ms' });
  expect(findings.at(-1)).toMatchObject({ line: 4, rule: 'module', action: 'reject', reason: 'blocked: no' });
});
