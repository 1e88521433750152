import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { expect, test } from 'vitest';
import { readPolicyFile } from '../../../features/policy/policy-file.ts';
import { TestClient } from '../../support/client.ts';
import { author, now } from '../../support/events.ts';
import { freePort, runRookery } from '../../support/relay.ts';
import { hasTerminal, onTerminal } from '../../support/terminal.ts';
import { save, scratchFolder } from '../policy/support.ts';

const read = (...path) => readFileSync(join(...path), 'utf8');

test.skipIf(!hasTerminal)('a new operator answers three questions, starts, bans and deletes', async () => {
  const [cwd, port] = [scratchFolder(), await freePort()];
  const init = onTerminal(['init'], {}, cwd);
  await init.answer(/Type:/, 'private\r');
  await init.answer(/must be one of/, '1\r');
  await init.answer(/Public address/, `127.0.0.1:${port}\r`);
  await init.answer(/Your npub/, '\r');
  expect(await init.exited).toBe(0);
  expect(statSync(join(cwd, 'admin.key')).mode & 0o777).toBe(0o600);
  const [npub] = /npub1\w+/.exec(init.screen);
  expect(init.screen).not.toContain('nsec1');

  save(join(cwd, '.env'), `${read(cwd, '.env')}MEMBER_ONLY=both\nauth_required=reads\n`);
  const relay = onTerminal(['start'], { HOST: '127.0.0.1', NUM_RELAY_WORKERS: '1' }, cwd);
  await relay.until(/workers/);
  expect(relay.screen).toMatch(
    /^\d\d:\d\d:\d\d WARN {2}settings: .env: line \d+: MEMBER_ONLY .* Did you mean MEMBERS_ONLY\?/m,
  );
  expect(relay.screen).not.toContain('{"level"');
  expect(Object.fromEntries(relay.screen.match(/^ {2}\w.*/gm).map((line) => line.trim().split(/ {2,}/)))).toMatchObject(
    {
      'public URL': `ws://127.0.0.1:${port}`,
      console: `http://127.0.0.1:${port}/admin`,
      read: 'anyone who authenticates',
      write: 'anyone, where the policy file accepts it',
      admins: npub,
      policy: expect.stringMatching(/^\/.*policy.yaml$/),
    },
  );

  const [client, spammer] = [await TestClient.connect(`ws://127.0.0.1:${port}`), author()];
  const run = (...args) => runRookery(args, {}, { cwd });
  await client.store(spammer.sign({ created_at: now() - 40 * 86400 }), spammer.sign());
  expect(await run('admin', 'banpubkey', npubEncode(spammer.pubkey), 'spam', '1h')).toMatchObject({ code: 0 });
  const [, until] = /banned until (.*)/.exec((await client.publish(spammer.sign({ content: 'more' })))[1]);
  expect(Date.parse(until) / 1000).toBeCloseTo(now() + 3600, -2.5);
  client.close();

  const filter = JSON.stringify({ authors: [npubEncode(spammer.pubkey)] });
  for (const [answer, outcome] of [
    ['\r', /Nothing was deleted/],
    ['y\r', /Deleted 1 events/],
  ]) {
    const deletion = onTerminal(['delete', '--age', '30d', '--filter', filter], {}, cwd);
    await deletion.answer(/Delete 1 events from \/.*data\?/, answer);
    await deletion.until(outcome);
  }
  await relay.answer(/workers/, '\x03');
  expect(await relay.exited).toBe(0);
});

test.each(['community', 'personal'])('init writes a %s relay for a given key, and overwrites nothing', async (type) => {
  const [cwd, { pubkey }] = [scratchFolder(), author()];
  const args = ['init', '--type', type, '--url', 'relay.example.com', '--admin', pubkey];
  expect((await runRookery(args, {}, { cwd })).stdout).toContain('caddy reverse-proxy --from relay.example.com');
  expect(readdirSync(cwd)).toEqual(['.env', 'policy.yaml']);
  const settings = read(cwd, '.env');
  expect(settings).toMatch(/^RELAY_URL=wss:\/\/relay.example.com$.*^TRUSTED_PROXIES=127.0.0.1$/ms);
  expect(readPolicyFile(join(cwd, 'policy.yaml')).warnings).toEqual([]);
  expect(read(cwd, 'policy.yaml').match(/npub1\w+/g)).toEqual([npubEncode(pubkey)]);

  expect(await runRookery(['init', '--type', 'public'], {}, { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nothing was written'),
  });
  expect([readdirSync(cwd).length, read(cwd, '.env')]).toEqual([2, settings]);
});

test('init refuses a secret key without showing it', async () => {
  const [cwd, nsec] = [scratchFolder(), nsecEncode(new Uint8Array(32).fill(1))];
  const { code, stderr } = await runRookery(['init', '--type', 'public', '--admin', nsec], {}, { cwd });
  expect([code, stderr, readdirSync(cwd)]).toEqual([
    1,
    'That is a secret key. Keep it to yourself, and give the npub.\n',
    [],
  ]);
});

test.each([
  [['admin', 'banpubkey', '--help'], 0, /^Usage: rookery admin banpubkey <pubkey> \[reason\] \[seconds\]\n.*30d/s],
  [['admin', 'banpubky', '--help'], 1, /Did you mean banpubkey\?/],
  [['export', '--since', '20250301'], 1, /--since "20250301" is ambiguous/],
  [['delete', '--age', '6m'], 1, /6min.*180d/],
  [['status'], 1, /No relay is running on/],
  [['export', '--fried'], 1, /--fried is strfry's. Rookery writes only plain JSONL/],
  [['download', 'wss://relay.example.com', '--range', '2h-'], 1, /rookery sync <url> --dir down/],
])('rookery %j answers with no relay', async (args, expected, pattern) => {
  const { code, stdout, stderr } = await runRookery(args, {}, { cwd: scratchFolder() });
  expect([code, stdout + stderr]).toEqual([expected, expect.stringMatching(pattern)]);
});
