import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { neventEncode, noteEncode, npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { getToken } from 'nostr-tools/nip98';
import { finalizeEvent } from 'nostr-tools/pure';
import { describe, expect, it } from 'vitest';
import { features } from '../../../features/index.ts';
import { author, now, randomHex } from '../../support/events.ts';
import { eventually, freePort } from '../../support/relay.ts';
import { admin, authorization, headerOf, information, manage, post, sha256 } from './support.ts';

const NIP_86 = `banpubkey unbanpubkey listbannedpubkeys allowpubkey unallowpubkey listallowedpubkeys createrole editrole
  deleterole assignrole unassignrole listeventsneedingmoderation allowevent banevent listbannedevents changerelayname
  changerelaydescription changerelayicon allowkind disallowkind listallowedkinds blockip unblockip listblockedips`;

const bodyOf = (method, ...params) => JSON.stringify({ method, params });

export function apiSuite(relay) {
  const call = (method, ...params) => manage(relay(), method, ...params);
  const isBanned = async (pubkey) => (await call('listbannedpubkeys')).some((entry) => entry.pubkey === pubkey);

  describe('NIP-86 and NIP-98', () => {
    it('has help for every method, with the params that it takes', async () => {
      const help = Object.assign({}, ...(await Promise.all(features.map((feature) => feature.methodHelp?.()))));
      expect(Object.keys(help).sort()).toEqual(['supportedmethods', ...(await call('supportedmethods'))].sort());
      for (const [method, [params]] of Object.entries(help)) {
        const names = params.replaceAll('?', '').replaceAll(' ', ', ');
        await expect(call(method, ...Array(9).fill(1))).rejects.toThrow(`expected [${names}]`);
      }
    });

    it('supports every method of the NIP, and says so in NIP-11', async () => {
      expect(await call('supportedmethods')).toEqual(expect.arrayContaining(NIP_86.split(/\s+/)));
      expect((await information(relay())).supported_nips).toEqual(expect.arrayContaining([17, 42, 43, 59, 62, 70, 86]));
    });

    it('answers 401 to anything but an admin signing this very request', async () => {
      const { httpUrl, url } = relay();
      const target = author().pubkey;
      const body = bodyOf('banpubkey', target);
      const good = JSON.parse(atob(authorization(url, body).slice(6)));
      const headers = [
        undefined,
        'Nostr ???',
        'Basic YTpi',
        `Bearer ${now() + 60}.${randomHex()}`,
        authorization(url, body, { signer: author() }),
        authorization(url, body, { kind: 1 }),
        authorization(url, body, { created_at: now() - 70 }),
        authorization(url, body, { created_at: now() + 90 }),
        authorization('https://elsewhere.example', body),
        authorization(`${url}/other`, body),
        authorization(url, body, { tags: { method: 'GET' } }),
        authorization(url, body, { tags: { payload: undefined } }),
        authorization(url, bodyOf('supportedmethods')),
        headerOf({ ...good, sig: author().signId(good.id) }),
        headerOf({ ...good, content: 'changed' }),
      ];
      for (const header of headers)
        expect(await post(httpUrl, body, header)).toEqual({ status: 401, error: expect.any(String) });
      expect(await isBanned(target)).toBe(false);
      for (const u of [url, httpUrl, `${httpUrl}/`]) {
        expect(await post(httpUrl, body, authorization(u, body, { created_at: now() - 30 }))).toEqual({
          status: 200,
          result: true,
        });
      }
    });

    it('does not let a captured header undo a change', async () => {
      const { httpUrl } = relay();
      const target = author().pubkey;
      const body = bodyOf('unbanpubkey', target);
      const captured = authorization(httpUrl, body);
      expect((await post(httpUrl, body, captured)).result).toBe(true);
      await call('banpubkey', target);
      expect((await post(httpUrl, body, captured)).status).toBe(401);
      expect(await isBanned(target)).toBe(true);
    });

    it('takes the same call twice in a second, from either sort of signer', async () => {
      const { httpUrl } = relay();
      const target = author().pubkey;
      const created_at = now();
      const send = (method) => {
        const body = bodyOf(method, target);
        const tags = [
          ['u', httpUrl],
          ['method', 'POST'],
          ['payload', sha256(body)],
        ];
        return post(
          httpUrl,
          body,
          headerOf(finalizeEvent({ kind: 27235, created_at, tags, content: '' }, admin.secret)),
        );
      };
      for (const method of ['banpubkey', 'unbanpubkey', 'banpubkey']) expect((await send(method)).result).toBe(true);
      expect(await isBanned(target)).toBe(true);

      const body = bodyOf('extendmember', target, 1000);
      const header = authorization(httpUrl, body);
      const answers = await Promise.all([post(httpUrl, body, header), post(httpUrl, body, header)]);
      expect(answers[0].result.until).toBeLessThanOrEqual(now() + 1000);
      expect(answers[1]).toEqual(answers[0]);
      await call('removemember', target);
    });

    it("takes nostr-tools' NIP-98 token", async () => {
      const call = { method: 'listallowedkinds', params: [] };
      const header = await getToken(relay().httpUrl, 'post', (draft) => finalizeEvent(draft, admin.secret), true, call);
      expect(await post(relay().httpUrl, JSON.stringify(call), header)).toEqual({ status: 200, result: [] });
    });

    it('lets browser tools in', async () => {
      const preflight = await fetch(relay().httpUrl, { method: 'OPTIONS' });
      expect(preflight.ok).toBe(true);
      expect(preflight.headers.get('access-control-allow-headers')).toMatch(/authorization/i);
      const refusal = await fetch(relay().httpUrl, { method: 'POST', body: '{}' });
      expect([refusal.status, refusal.headers.get('access-control-allow-origin')]).toEqual([401, '*']);
    });

    it('names a bad param', async () => {
      const cases = [
        [['banpubkey'], 'params[0] (pubkey)'],
        [['banpubkey', 'abc'], 'params[0] (pubkey)'],
        [['banpubkey', noteEncode(randomHex())], 'params[0] (pubkey)'],
        [['banpubkey', randomHex(), 7], 'params[1] (reason)'],
        [['banevent', npubEncode(randomHex())], 'params[0] (id)'],
        [['allowkind', 70000], 'params[0] (kind)'],
        [['allowkind', 1, 2], 'too many params'],
        [['blockip', '10.1'], 'params[0] (ip)'],
        [['changerelayicon', 'javascript:alert(1)'], 'params[0] (icon)'],
        [['changerelayname'], 'params[0] (name)'],
        [['createrole', 'r', 'R', '', 999], 'params[3] (color)'],
        [['constructor'], 'no method'],
      ];
      for (const [args, cause] of cases) await expect(call(...args)).rejects.toThrow(cause);
      const deep = `{"method":"listroles","params":${'['.repeat(20_000)}${']'.repeat(20_000)}}`;
      for (const body of ['{', '[]', '{"method":"banpubkey","params":{}}', deep]) {
        expect((await post(relay().httpUrl, body, authorization(relay().url, body))).status).toBe(400);
      }
    });

    it("audits changes with the admin's key, newest first and in pages", async () => {
      const target = author().pubkey;
      await call('banpubkey', npubEncode(target), 'spam');
      await call('listbannedpubkeys');
      await call('banpubkey', 'bad').catch(() => {});
      await call('unbanpubkey', target);
      const [last] = await call('listauditlog', 1);
      expect(last).toMatchObject({ by: admin.pubkey, method: 'unbanpubkey', params: [target] });
      expect(await call('listauditlog', 1, last.id)).toMatchObject([{ method: 'banpubkey', params: [target, 'spam'] }]);
    });

    it('opens sessions that read on any gateway, change nothing, and end', async () => {
      const withToken = (token, ...args) => post(relay().otherHttpUrl, bodyOf(...args), `Bearer ${token}`);
      const { token } = await call('createsession');
      expect(await withToken(token, 'listallowedkinds')).toEqual({ status: 200, result: [] });
      for (const args of [['banpubkey', randomHex()], ['listinvites'], ['createsession']]) {
        expect((await withToken(token, ...args)).status).toBe(401);
      }
      const brief = (await call('createsession', 1)).token;
      await eventually(async () => expect((await withToken(brief, 'listroles')).status).toBe(401));
      expect((await withToken(brief.replace(/^\d+/, now() + 60), 'listroles')).status).toBe(401);
    });
  });

  describe('rookery admin', () => {
    const run = (args, env = { ADMIN_SECRET_KEY: nsecEncode(admin.secret) }) =>
      relay().run(['admin', ...args], { env });

    it('signs with a key from the environment or a file, and reads NIP-19 forms', async () => {
      const id = randomHex();
      expect(await run(['banevent', neventEncode({ id }), '123\u009b'])).toMatchObject({ code: 0, stdout: 'true\n' });
      const file = join(relay().dir, 'admin.key');
      writeFileSync(file, Buffer.from(`\ufeff# admin\r\n${admin.secret.toString('hex').toUpperCase()}\r\n`, 'utf16le'));
      const { stdout } = await run(['listbannedevents', '--key-file', file, '--url', relay().otherUrl], {});
      expect(JSON.parse(stdout)).toContainEqual({ id, reason: '123\u009b' });
      expect(stdout).not.toContain('\u009b');
    });

    it('fails with the cause, and never shows a key', async () => {
      const nsec = nsecEncode(author().secret);
      const cases = [
        [run(['listroles'], {}), /ADMIN_SECRET_KEY/],
        [run(['listroles'], { ADMIN_SECRET_KEY: nsec.slice(0, -1) }), /one secret key/],
        [run(['listroles'], { ADMIN_SECRET_KEY: nsec }), /not in ADMIN_PUBKEYS/],
        [run(['banpubkey', nsec]), /nothing was sent/],
        [run(['listroles', '--url', `ws://127.0.0.1:${await freePort()}`]), /Cannot reach/],
      ];
      for (const [running, cause] of cases) {
        const result = await running;
        expect(result).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(cause) });
        expect(result.stderr).not.toContain(nsec.slice(5, 30));
      }
    });
  });
}
