import { once } from 'node:events';
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { all } from '../../../features/policy/combinators.ts';
import { startRules } from '../../../features/policy/compile.ts';
import { parsePolicyFile } from '../../../features/policy/policy-file.ts';
import { RunningSet } from '../../../features/policy/running-set.ts';
import { TrialHost } from '../../../features/policy/trial-host.ts';
import { createLogger } from '../../../lib/log.ts';
import { matchesFilter } from '../../../lib/nostr/filter.ts';
import { now, randomHex } from '../../support/events.ts';

export const CLIENT = { origin: 'client', address: '203.0.113.5', keys: [], relayUrl: 'ws://relay.test' };

/** Policies see only verified events, so these need no signature. */
export function note(fields = {}) {
  return {
    id: randomHex(),
    pubkey: randomHex(),
    created_at: now(),
    kind: 1,
    tags: [],
    content: '',
    sig: randomHex(64),
    ...fields,
  };
}

export const pTags = (...keys) => keys.map((key) => ['p', key]);

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'rookery-policy-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Replaces a file at once, as an editor does. */
export function save(path, content) {
  writeFileSync(`${path}.new`, content, { mode: 0o755 });
  renameSync(`${path}.new`, path);
  return path;
}

/**
 * Runs rules, given as YAML or as objects, over the `stored` events. Resolves to a function from an event to '' for
 * an acceptance, 'shadow', or the reason.
 */
export async function judgeBy(rules, { stored = [], folder = '.' } = {}) {
  const text = typeof rules === 'string' ? rules : JSON.stringify({ rules });
  const host = new TrialHost(createLogger('silent', 'test'));
  host.query = async (filters) => stored.filter((event) => filters.some((filter) => matchesFilter(filter, event)));
  const running = new RunningSet();
  onTestFinished(() => running.stop());
  const observed = [];
  const observe = (rule, outcome, _event, _source, detail) => observed.push({ rule, outcome, detail });
  const compiled = await startRules(parsePolicyFile(text, join(folder, 'policy.yaml')), running, host, observe);
  const decide = all(compiled.map(({ judge }) => judge));
  const judge = async (fields, source = {}) => {
    const event = note(fields);
    host.arrive(event);
    const decision = await decide(event, { ...CLIENT, ...source });
    return typeof decision === 'string' ? '' : decision.action === 'shadow' ? 'shadow' : decision.reason;
  };
  return Object.assign(judge, { observed, decide });
}

/** A loopback server. `answer` gets the request and returns `[status, body, headers]`, or nothing to hang. */
export async function serve(answer) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const seen = {
      method: request.method,
      url: request.url,
      headers: request.headers,
      body: Buffer.concat(await request.toArray()).toString(),
    };
    requests.push(seen);
    const [status, body, headers] = answer(seen) ?? [];
    if (status) response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}
