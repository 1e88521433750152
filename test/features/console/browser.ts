import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const candidates = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)));
export const executablePath = process.env.CHROMIUM_PATH ?? candidates.find(existsSync);

export const launch = () =>
  chromium.launch({
    executablePath,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });

/** Opens a page whose NIP-07 extension signs as `signer`. It records what was signed, requested and went wrong. */
export async function openPage(browser, url, { signer, ...options } = {}) {
  const page = await (
    await browser.newContext({ permissions: ['clipboard-read', 'clipboard-write'], ...options })
  ).newPage();
  const seen = { signed: [], requested: [], errors: [] };
  page.on('request', (request) => seen.requested.push(request.url()));
  page.on('pageerror', (error) => seen.errors.push(error.message));
  page.on('console', (message) => /Content.Security.Policy/.test(message.text()) && seen.errors.push(message.text()));
  if (signer) {
    await page.exposeFunction('signInTest', (template) => {
      seen.signed.push(template);
      return signer.sign(template);
    });
    await page.addInitScript(() => {
      window.nostr = { signEvent: (template) => window.signInTest(template) };
    });
  }
  await page.goto(url);
  return Object.assign(page, { seen });
}
