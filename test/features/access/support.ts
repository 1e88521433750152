import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { author, now, randomHex } from '../../support/events.ts';

export const admin = author('admin');

export const sha256 = (text) => createHash('sha256').update(text).digest('hex');

let addressesUsed = 0;

/** An address of its own for each test, from the range reserved for benchmarks. It is only ever sent as a header. */
export const someAddress = () => `198.${18 + (++addressesUsed >> 8)}.${addressesUsed & 255}.77`;

export const connectFrom = (relay, address, url = relay.url) =>
  relay.connect(url, { headers: { 'X-Forwarded-For': address } });

/** A NIP-98 header. `tags` replaces tags by name, and undefined drops one. */
export function authorization(url, body, { signer = admin, tags = {}, ...fields } = {}) {
  const all = { u: url, method: 'POST', payload: sha256(body), nonce: randomHex(4), ...tags };
  const given = Object.entries(all).filter(([, value]) => value !== undefined);
  return headerOf(signer.sign({ kind: 27235, content: '', tags: given, ...fields }));
}

export const headerOf = (event) => `Nostr ${Buffer.from(JSON.stringify(event)).toString('base64')}`;

export async function post(url, body, header) {
  const headers = { 'Content-Type': 'application/nostr+json+rpc', ...(header && { Authorization: header }) };
  const response = await fetch(url, { method: 'POST', headers, body });
  return { status: response.status, ...(await response.json()) };
}

/** Makes a management call on the first gateway. Resolves to its result, or throws its error. */
export async function manage(relay, method, ...params) {
  const body = JSON.stringify({ method, params });
  const { result, error } = await post(relay.httpUrl, body, authorization(relay.env.RELAY_URL ?? relay.url, body));
  if (error) throw new Error(error);
  return result;
}

export async function information(relay) {
  return (await fetch(relay.otherHttpUrl, { headers: { Accept: 'application/nostr+json' } })).json();
}

/** The connection's challenge, which a refused query brings if it has not come yet. */
export async function challengeOf(client) {
  if (client.challenge) return client.challenge;
  if (!client.isChallengedOnConnect) await client.subscribe('challenge-me', { kinds: [4] });
  client.challenge = (await client.next('AUTH'))[1];
  return client.challenge;
}

export function authEvent(user, challenge, relayUrl, fields = {}) {
  const tags = [
    ['relay', relayUrl],
    ['challenge', challenge],
  ];
  return user.sign({ kind: 22242, content: '', created_at: now(), tags, ...fields });
}

/** Resolves to `[accepted, reason]`. */
export async function sendAuth(client, event) {
  client.send('AUTH', event);
  return (await client.next('OK', event.id)).slice(2);
}

export async function signIn(client, user, relayUrl = client.socket.url) {
  const [accepted, reason] = await sendAuth(client, authEvent(user, await challengeOf(client), relayUrl));
  if (!accepted) throw new Error(reason);
  return client;
}

/** A client on the second gateway, authenticated as these users. */
export async function connectAs(relay, ...users) {
  const client = await relay.connect(relay.otherUrl);
  client.isChallengedOnConnect = relay.env.AUTH_ON_CONNECT === 'true';
  for (const user of users) await signIn(client, user, relay.env.RELAY_URL);
  return client;
}

export function joinRequest(user, code, fields = {}) {
  return user.sign({ kind: 28934, tags: [['-'], ['claim', code]], ...fields });
}

/** Matches an OK false with such a reason. */
export const refused = (pattern) => [false, expect.stringMatching(pattern)];
