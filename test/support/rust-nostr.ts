// Drives rust-nostr, through its Python package `nostr-sdk`.
import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { test } from 'vitest';

const pathOf = (name) => fileURLToPath(new URL(`rust-nostr/${name}`, import.meta.url));
const version = readFileSync(pathOf('version'), 'utf8').trim();
const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'rookery', `nostr-sdk-${version}`);
const MISSING = `nostr-sdk ${version} is not installed: run test/support/rust-nostr/install.sh`;

/** A test that is skipped where the package is missing. With CI=true it fails instead. */
export function testWithRustNostr(title, body) {
  test(title, (context) => {
    if (existsSync(join(folder, 'installed'))) return body(context);
    if (process.env.CI === 'true') throw new Error(MISSING);
    console.warn(`SKIPPED: ${MISSING}`);
    context.skip(MISSING);
  });
}

/**
 * Runs `steps` as the body of an async Python function, and resolves to the JSON value that it returns. It sees
 * `given`, all of `nostr_sdk`, and the helpers in rust-nostr/run.py.
 */
export async function rustNostr(steps, given = {}) {
  const options = { maxBuffer: 64 << 20, timeout: 55_000 };
  const running = promisify(execFile)(join(folder, 'bin', 'python'), [pathOf('run.py')], options);
  running.child.stdin.on('error', () => {}).end(JSON.stringify({ steps, given }));
  return JSON.parse((await running).stdout);
}
