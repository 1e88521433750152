import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { npubEncode } from 'nostr-tools/nip19';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { describeProxies } from '../../deploy/proxies.ts';
import { author, randomHex } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, information, manage } from '../access/support.ts';
import { executablePath, launch, openPage } from './browser.ts';

const MARKUP = '</title><img src=x onerror="window.hacked=1"><script>window.hacked=1</script>"\'';
const isSkipped = !executablePath && !process.env.CI;
if (isSkipped) console.warn('SKIPPED: the browser tests. Install Chromium, or set CHROMIUM_PATH.');

describe.skipIf(isSkipped)('in Chromium', () => {
  let browser = null;
  const pages = [];
  beforeAll(async () => {
    browser = await launch();
  });
  afterAll(() => browser?.close());
  afterEach(async () => {
    for (const page of pages.splice(0)) {
      const { origin } = new URL(page.url());
      expect(await page.evaluate(() => [window.hacked, document.querySelector('img[src=x]')])).toEqual([
        undefined,
        null,
      ]);
      expect(page.seen.requested.filter((url) => !url.startsWith(origin))).toEqual([]);
      expect(page.seen.errors).toEqual([]);
      await page.context().close();
    }
  });

  async function open(url, options) {
    pages.push(await openPage(browser, url, options));
    return pages.at(-1);
  }
  const press = (scope, name) => scope.getByRole('button', { name, exact: true }).click();
  const see = (scope, text) => scope.getByText(text).first().waitFor();

  describeRelay(
    'the pages',
    { env: { ADMIN_PUBKEYS: admin.pubkey, RELAY_NAME: `Roost ${MARKUP}` } },
    (relay, target) => {
      async function signedIn(hash, options) {
        const page = await open(`${relay().httpUrl}/admin#${hash}`, { signer: admin, ...options });
        await press(page, 'Sign in with extension');
        await page.getByRole('button', { name: 'Sign out' }).waitFor();
        return page;
      }

      test('the front page describes the relay, and searches and ranks its notes as text', async () => {
        const key = author();
        const [popular, plain] = [key.sign({ content: `heron ${MARKUP}` }), key.sign({ content: 'a plain heron' })];
        const profile = key.sign({
          kind: 0,
          content: JSON.stringify({ name: '<b>Ada</b>', picture: 'https://example.com/a.png' }),
        });
        const client = await relay().connect();
        await client.store(
          popular,
          plain,
          profile,
          author().sign({ kind: 7, content: '+', tags: [['e', popular.id]] }),
        );
        await eventually(async () =>
          expect(await client.query({ search: 'heron sort:hot' })).toEqual([popular, plain]),
        );

        const page = await open(relay().httpUrl);
        expect(await page.title()).toBe(`Roost ${MARKUP}`);
        await see(page, '512 KiB');
        const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
        const light = await background();
        await page.emulateMedia({ colorScheme: 'dark' });
        expect([light === (await background()), await background()]).toEqual([false, 'rgb(15, 16, 25)']);
        await see(page, '50 Search');
        await press(page, 'Copy');
        expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(relay().url);
        expect(await page.locator('article p').first().textContent()).toBe(popular.content);
        await see(page, '<b>Ada</b>');

        await page.getByLabel('Search notes').fill('plain');
        await page.keyboard.press('Enter');
        await eventually(async () =>
          expect(await page.locator('article p').allTextContents()).toEqual([plain.content]),
        );
        await page.getByLabel('Sort by').selectOption('controversial');
        await see(page, 'Nothing matches');
      });

      describeProxies(relay, (proxy) => {
        test('a second visit works from the cache, an admin signs in, and another site may call the API', async () => {
          const page = await open(proxy().httpUrl, { signer: admin });
          await see(page, '50 Search');
          const [devTools, statuses] = [await page.context().newCDPSession(page), []];
          devTools.on('Network.responseReceivedExtraInfo', ({ statusCode }) => statuses.push(statusCode));
          await devTools.send('Network.enable');
          await page.reload();
          await see(page, '50 Search');
          expect(statuses).toContain(304);

          await page.goto(`${proxy().httpUrl}/admin`);
          await press(page, 'Sign in with extension');
          await page.getByRole('button', { name: 'Sign out' }).waitFor();

          // The gateway's own port is another origin, and this page of it has no policy against leaving.
          const elsewhere = await page.context().newPage();
          await elsewhere.goto(`${relay().httpUrl}/live`);
          const call = { method: 'POST', headers: { 'Content-Type': 'application/nostr+json+rpc' }, body: '{}' };
          const statusOf = async ([url, options]) => (await fetch(url, options)).status;
          expect(await elsewhere.evaluate(statusOf, [proxy().httpUrl, call])).toBe(401);
        });
      });

      test('pages carry a strict policy, and the icon comes through the relay', async () => {
        const policy = (await fetch(`${relay().httpUrl}/admin`)).headers.get('content-security-policy');
        expect(policy).toMatch(/^default-src 'none'; script-src 'self';/);
        expect(policy).not.toMatch(/unsafe|\*|https?:/);

        const host = createServer((request, response) => {
          response.setHeader('Content-Type', request.url === '/icon' ? 'image/svg+xml' : 'text/html');
          response.end('<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>');
        });
        await once(host.listen(0, '127.0.0.1'), 'listening');
        onTestFinished(() => host.close());
        await manage(relay(), 'changerelayicon', `http://127.0.0.1:${host.address().port}/icon`);
        const page = await open(relay().httpUrl);
        await eventually(async () => expect(await page.locator('img').evaluate((image) => image.naturalWidth)).toBe(7));
        await manage(relay(), 'changerelayicon', `http://127.0.0.1:${host.address().port}/page`);
        expect((await fetch(`${relay().httpUrl}/assets/icon`)).status).toBe(404);
        await manage(relay(), 'changerelayicon', '');
      });

      test('without an extension, or as a non-admin, one gets advice and nothing else', async () => {
        for (const [signer, advice] of [
          [undefined, 'Install a NIP-07 browser extension'],
          [author(), 'Switch your extension to an admin key'],
        ]) {
          const page = await open(`${relay().httpUrl}/admin`, { signer });
          await press(page, 'Sign in with extension');
          await see(page, advice);
          expect(await page.getByRole('navigation').count()).toBe(0);
        }
        const page = pages.at(-1);
        const forged = JSON.stringify({ token: `9999999999.${randomHex()}`, pubkey: admin.pubkey });
        await page.evaluate((session) => sessionStorage.setItem('rookery.session', session), forged);
        await page.reload();
        await see(page, 'Your session has ended');
      });

      test('an admin finds a report and bans its author, whom the relay then refuses', async () => {
        const spammer = author();
        const spam = spammer.sign({ content: `buy ${MARKUP}` });
        const client = await relay().connect(relay().otherUrl);
        await client.store(
          spam,
          author().sign({ kind: 1984, content: `why ${MARKUP}`, tags: [['e', spam.id, 'spam']] }),
        );

        const page = await signedIn('moderation');
        await see(page, spam.content);
        await see(page, `why ${MARKUP}`);
        await press(page, 'Ban author');
        await see(page, 'No open reports');
        expect(await client.publish(spammer.sign())).toEqual([false, expect.stringMatching(/^blocked:/)]);

        await page.getByRole('link', { name: 'Lists' }).click();
        await see(page, 'reported: spam');
        await press(page, 'Unban');
        await see(page, 'This list is empty');
        await client.store(spammer.sign());
        await page.getByRole('link', { name: 'Audit log' }).click();
        await see(page, 'unbanpubkey');
      });

      test('the overview shows every worker and live figures, for one signature', async () => {
        const page = await signedIn('overview');
        const rows = page.getByRole('region', { name: 'Gateways and workers' }).locator('tbody tr');
        await eventually(async () => expect(await rows.count()).toBe(target === 'cluster' ? 6 : 4));
        await see(page, target === 'cluster' ? /OpenSearch \d/ : /SQLite \d/);
        await see(page, /No bottleneck|are the bottleneck/);
        const { writer, reader } = await relay().pair();
        for (const client of [writer, reader]) await client.subscribe('open', { ids: [] });
        const connections = page.getByRole('region', { name: 'Connections' });
        await eventually(async () => expect(await connections.locator('.u-value').last().textContent()).toBe('2'));
        // Storage and the gateway report a single write at their own moments, so perhaps in different samples.
        await eventually(async () => {
          await writer.store(author().sign());
          const { samples } = await manage(relay(), 'overview');
          expect(samples.some(({ events, eventLatency }) => events.stored > 0 && eventLatency > 0)).toBe(true);
        }, 30_000);
        expect(page.seen.signed).toHaveLength(1);
        expect(await manage(relay(), 'supportedmethods')).toEqual(expect.arrayContaining(['overview', 'trends']));
      });

      test('lists take npubs, and can be searched and paged on a phone', async () => {
        const keys = Array.from({ length: 26 }, () => author().pubkey);
        await Promise.all(keys.map((key) => manage(relay(), 'banpubkey', key, MARKUP)));
        const page = await signedIn('lists', { viewport: { width: 375, height: 700 } });
        await see(page, '1–25 of 26');
        expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
        await press(page, 'Next');
        await see(page, '26–26 of 26');
        await page.getByLabel('Search this list').fill(npubEncode(keys[3]));
        await see(page, '1–1 of 1');
        await page.getByLabel('Public key').fill('nonsense');
        await press(page, 'Ban');
        await see(page, 'must be a public key');

        const member = author().pubkey;
        const entries = [
          ['Banned events', { Event: randomHex() }, 'Ban', 'Unban'],
          ['Allowed keys', { 'Public key': npubEncode(member) }, 'Allow', 'Remove'],
          ['Allowed kinds', { Kind: '1' }, 'Allow', 'Remove'],
          ['Blocked kinds', { Kind: '1' }, 'Block', 'Remove'],
          ['Blocked IPs', { Address: '198.18.0.0/24' }, 'Block', 'Unblock'],
          ['Members', { 'Public key': npubEncode(member), 'Days to add': '30' }, 'Add or extend', 'Remove'],
          ['Invites', { Uses: '3' }, 'Make invite', 'Revoke'],
          ['Roles', { Id: 'elder', Label: '<b>Elder</b>' }, 'Save', 'Delete'],
        ];
        for (const [title, values, add, remove] of entries) {
          await page.getByRole('link', { name: title }).click();
          const list = page.getByRole('region', { name: title });
          for (const [label, value] of Object.entries(values))
            await list.getByLabel(label, { exact: true }).first().fill(value);
          await press(list, add);
          await press(list, remove);
          await see(list, 'This list is empty');
        }

        await page.getByRole('link', { name: 'Relay details' }).click();
        await page.getByLabel('Description').fill('Changed by keyboard');
        await page.keyboard.press('Enter');
        await see(page, 'Done');
        expect((await information(relay())).description).toBe('Changed by keyboard');
      });

      test('a rule is checked, previewed, added, seen to fire, switched off and removed', async () => {
        const client = await relay().connect(relay().otherUrl);
        const casino = () => author().sign({ content: 'visit my casino' });
        await client.store(casino());
        const page = await signedIn('rules');
        const editor = page.getByLabel('Block events where');
        await editor.fill('kind == 1 AND colour == 2');
        await see(page, 'At character 15');
        expect(await page.locator('mark').textContent()).toBe('c');
        await editor.fill('content contains "casino"');
        await see(page, 'would block 1 of');
        await page.getByLabel('Name').fill('gambling');
        await press(page, 'Add rule');
        await page.getByRole('button', { name: 'Switch off' }).waitFor();
        await eventually(async () => expect((await client.publish(casino()))[0]).toBe(false));

        await page.getByRole('link', { name: 'Moderation' }).click();
        await eventually(async () => {
          await press(page, 'Refresh');
          expect(await page.getByText('stored:gambling').count()).toBeGreaterThan(0);
        });
        await page.getByRole('link', { name: 'Rules' }).click();
        await press(page, 'Switch off');
        await eventually(() => client.store(casino()));
        await press(page, 'Remove');
        await see(page, 'No rules yet');
      });

      test('trends come as a chart, a table and a safe CSV file', async () => {
        const note = author().sign({ content: '=HYPERLINK(1)' });
        const reactions = Array.from({ length: 3 }, () =>
          author().sign({ kind: 7, content: '+', tags: [['e', note.id]] }),
        );
        await (await relay().connect()).store(note, ...reactions);
        const page = await signedIn('trends');
        await page.locator('canvas').waitFor();
        expect(await page.locator('.records tbody tr').first().innerText()).toMatch(
          /^1\s+=HYPERLINK\(1\)\s+npub\S+\s+3\s+3/,
        );
        const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download CSV')]);
        expect(readFileSync(await download.path(), 'utf8').split('\r\n')[1]).toMatch(
          new RegExp(`^1,${note.id},3,3,.*,'=HYPERLINK\\(1\\)$`),
        );
        await page.getByLabel('What').selectOption('r');
        await see(page, 'Choose a longer one');
      });
    },
  );

  const closedRelay = ({ url }) => ({ MEMBERS_ONLY: 'writes', WEB_BROWSING: 'false', RELAY_URL: `${url}/nostr/` });
  describeRelay('a closed relay under a path', { env: closedRelay, targets: ['embedded'] }, (relay) => {
    test('says how to join, offers no browsing, and explains ADMIN_PUBKEYS', async () => {
      const page = await open(`${relay().httpUrl}/nostr`);
      await see(page, 'Ask the operator for an invite code');
      await see(page, `${relay().url}/nostr/`);
      expect(await page.getByRole('searchbox').count()).toBe(0);
      await page.getByRole('link', { name: 'Operator console' }).click();
      await see(page, 'ADMIN_PUBKEYS=npub1');
    });
  });
});
