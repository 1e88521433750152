import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { judgeBy, save, scratchFolder } from './support.ts';

const SCRIPT = readFileSync(new URL('./fixtures/plugin.mjs', import.meta.url), 'utf8');

async function start(rule = {}) {
  const folder = scratchFolder();
  const path = save(join(folder, 'plugin.mjs'), SCRIPT);
  const judge = await judgeBy([{ plugin: `exec "${process.execPath}" plugin.mjs`, timeout: '20s', ...rule }], {
    folder,
  });
  return { judge, path };
}

test("speaks strfry's protocol", async () => {
  const { judge } = await start();
  const answers = await Promise.all(['fine', 'reject', 'shadowReject', 'chatter'].map((content) => judge({ content })));
  expect(answers).toEqual(['', 'blocked: first version', 'shadow', '']);
  const pubkey = randomHex();
  const echo = async (source) => JSON.parse((await judge({ content: 'echo', pubkey }, source)).slice(6));
  expect(await echo({})).toEqual({
    type: 'new',
    receivedAt: expect.closeTo(now(), -2),
    sourceType: 'IP4',
    sourceInfo: '203.0.113.5',
  });
  expect(await echo({ address: '2001:db8::1', keys: [randomHex(), pubkey] })).toMatchObject({
    sourceType: 'IP6',
    authed: pubkey,
  });
  for (const [origin, sourceType] of Object.entries({ import: 'Import', sync: 'Sync', mirror: 'Stream' })) {
    expect(await echo({ origin, address: 'there' })).toMatchObject({ sourceType, sourceInfo: 'there' });
  }
});

test("one address's many events do not hold up another's", async () => {
  const { judge } = await start();
  let answered = 0;
  const flood = Array.from({ length: 1000 }, () => judge({}).then(() => answered++));
  await judge({}, { address: '192.0.2.1' });
  expect(answered).toBeLessThan(200);
  await Promise.all(flood);
});

test('an event that ends or confuses the plugin fails alone', async () => {
  const { judge } = await start();
  const contents = ['x'.repeat(70_000), 'fine', 'no id', 'fine', 'nonsense', 'fine'];
  const answers = await Promise.all(contents.map((content) => judge({ content })));
  expect(answers.map((answer) => answer.split(':')[0])).toEqual(['error', '', 'error', '', 'error', '']);
});

test('a stuck plugin is ended, and the events behind it are answered first', async () => {
  const { judge } = await start({ timeout: '7s' });
  const pid = Number((await judge({ content: 'pid' })).slice(5));
  const stuck = judge({ content: 'hang' });
  expect(await Promise.race([stuck, judge({ content: 'reject' })])).toBe('blocked: first version');
  expect(await stuck).toMatch(/^error: /);
  await eventually(() => expect(() => process.kill(pid, 0)).toThrow('ESRCH'));
});

test.each([
  [64, ['blocked: 1', 'blocked: 0']],
  [1, ['blocked: 0', 'blocked: 0']],
])('with a pipeline of %i, answers in any order find their events', async (pipeline, expected) => {
  const folder = scratchFolder();
  // Says how many other events it still holds. A "slow" one is answered after those that follow it.
  const script = `let held = 0;
    require('node:readline').createInterface({ input: process.stdin }).on('line', (line) => {
      const { id, content } = JSON.parse(line).event;
      held++;
      setTimeout(() => console.log(JSON.stringify({ id, action: 'reject', msg: String(--held) })), content === 'slow' ? 500 : 0);
    });`;
  save(join(folder, 'p.cjs'), script);
  const judge = await judgeBy([{ plugin: { command: `"${process.execPath}" p.cjs`, pipeline }, timeout: '40s' }], {
    folder,
  });
  await judge({});
  expect((await Promise.all([judge({ content: 'slow' }), judge({})])).reverse()).toEqual(expected);
});

test('restarts when its file changes', async () => {
  const { judge, path } = await start();
  expect(await judge({ content: 'reject' })).toBe('blocked: first version');
  save(path, SCRIPT.replace('first version', 'second version'));
  await eventually(async () => expect(await judge({ content: 'reject' })).toBe('blocked: second version'));
});

test('a program that is missing or not executable refuses the file', async () => {
  const folder = scratchFolder();
  await expect(judgeBy('rules:\n  - plugin: ./missing --flag', { folder })).rejects.toThrow(
    /line 2: plugin: .*missing/,
  );
  await expect(judgeBy([{ plugin: import.meta.filename }])).rejects.toThrow(/cannot run/);
});
