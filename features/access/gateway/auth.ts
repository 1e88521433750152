import { randomBytes } from 'node:crypto';
import type { Config } from '../../../lib/config/config.ts';
import { hasValidId, isObject, type NostrEvent, nowInSeconds, parseEvent, tagValue } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import { Refusal, reasonFor } from '../../../lib/nostr/refusal.ts';
import { namesRelay } from '../../../lib/nostr/relay-url.ts';
import type { Activity } from '../../../lib/service/activity.ts';
import type { Client } from '../../../lib/service/gateway-feature.ts';
import type { Verifier } from '../../../lib/verifier.ts';

interface Handshake {
  challenge?: string;
  attempts: number;
  /** Held queries, each woken when the client gains a key. */
  waiting?: Set<() => void>;
}

/** Throws unless the event's id and signature are its own. */
export function checkSignature(event: NostrEvent, verifier: Verifier): void {
  if (!hasValidId(event)) throw new Refusal('invalid', 'the id is not the hash of the event');
  if (!verifier.verify(event.sig, event.id, event.pubkey)) throw new Refusal('invalid', 'the signature is wrong');
}

/** NIP-42. It is checked here and at once, so that a REQ sent right behind an AUTH is already authenticated. */
export class Authenticator {
  private readonly config: Config;
  private readonly verifier: () => Verifier;
  private readonly activity: Activity;
  /** Only for clients that have been challenged or have tried. */
  private readonly handshakes = new WeakMap<Client, Handshake>();

  constructor(config: Config, verifier: () => Verifier, activity: Activity) {
    this.activity = activity;
    this.config = config;
    this.verifier = verifier;
  }

  /** Sends the connection's challenge, unless it has been sent. */
  challenge(client: Client): void {
    const handshake = this.handshakeOf(client);
    if (handshake.challenge !== undefined) return;
    handshake.challenge = randomBytes(16).toString('hex');
    client.send(['AUTH', handshake.challenge]);
  }

  receive(client: Client, [, body]: unknown[]): void {
    const id = isObject(body) && typeof body.id === 'string' ? body.id.slice(0, 128) : '';
    const handshake = this.handshakeOf(client);
    try {
      if (++handshake.attempts > this.config.AUTH_MAX_ATTEMPTS) {
        throw new Refusal('rate-limited', 'too many AUTH attempts on this connection');
      }
      const event = parseEvent(body);
      this.check(event, handshake, client.source.relayUrl);
      if (!client.source.keys.includes(event.pubkey)) client.authenticate(event.pubkey);
    } catch (error) {
      const reason = reasonFor(error);
      this.activity.count('refusals', `AUTH: ${reason}`);
      client.send(['OK', id, false, reason]);
      // A client that guessed, or kept a challenge from an earlier connection, now gets one that works.
      this.challenge(client);
      return;
    }
    client.send(['OK', id, true, '']);
    for (const wake of handshake.waiting ?? []) wake();
  }

  /** Challenges the client. Resolves when it has authenticated, when the hold is over, or when `signal` aborts. */
  hold(client: Client, signal: AbortSignal): Promise<void> {
    const handshake = this.handshakeOf(client);
    handshake.waiting ??= new Set();
    const { waiting } = handshake;
    this.challenge(client);
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        waiting.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = setTimeout(wake, this.config.AUTH_HOLD_SECONDS * 1000).unref();
      waiting.add(wake);
      signal.addEventListener('abort', wake);
    });
  }

  private handshakeOf(client: Client): Handshake {
    const handshake = this.handshakes.get(client) ?? { attempts: 0 };
    this.handshakes.set(client, handshake);
    return handshake;
  }

  private check(event: NostrEvent, { challenge }: Handshake, relayUrl: string): void {
    const { AUTH_MAX_AGE, AUTH_MAX_FUTURE, RELAY_ALIASES } = this.config;
    const age = nowInSeconds() - event.created_at;
    if (event.kind !== Kind.Auth) throw new Refusal('invalid', `an AUTH event must have kind ${Kind.Auth}`);
    if (age > AUTH_MAX_AGE || -age > AUTH_MAX_FUTURE) {
      throw new Refusal(
        'invalid',
        `created_at is ${Math.abs(age)} seconds ${age > 0 ? 'behind' : 'ahead of'} the relay's clock`,
      );
    }
    if (challenge === undefined || tagValue(event, 'challenge') !== challenge) {
      throw new Refusal('invalid', "the challenge tag is not this connection's challenge");
    }
    if (!namesRelay(tagValue(event, 'relay') ?? '', relayUrl, RELAY_ALIASES)) {
      throw new Refusal('invalid', `the relay tag must be ${relayUrl}`);
    }
    checkSignature(event, this.verifier());
  }
}
