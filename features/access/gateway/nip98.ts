import { hash } from 'node:crypto';
import { type NostrEvent, nowInSeconds, parseEvent, tagValue } from '../../../lib/nostr/event.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { namesRelay } from '../../../lib/nostr/relay-url.ts';
import type { HttpRequest } from '../../../lib/service/http.ts';
import { NIP98_WINDOW } from '../management.ts';

const HTTP_AUTH_KIND = 27235;

function decode(header: string | undefined): unknown {
  const encoded = /^Nostr +(\S+)$/i.exec(header ?? '')?.[1];
  if (!encoded) throw new Refusal('auth-required', 'send the header "Authorization: Nostr <base64 event>" (NIP-98)');
  try {
    return JSON.parse(Buffer.from(encoded, 'base64').toString());
  } catch {
    throw new Refusal('invalid', 'the Authorization header is not an event in base64');
  }
}

/** The event in the request's Authorization header, if it was made for this request. Its signature is not checked. */
export function readAuthorization(request: HttpRequest, relayUrl: string, aliases?: readonly string[]): NostrEvent {
  const event = parseEvent(decode(request.headers.authorization));
  if (event.kind !== HTTP_AUTH_KIND) throw new Refusal('invalid', `the event must have kind ${HTTP_AUTH_KIND}`);
  if (Math.abs(event.created_at - nowInSeconds()) > NIP98_WINDOW) {
    throw new Refusal('invalid', `created_at must be within ${NIP98_WINDOW} seconds of the relay's clock`);
  }
  if (!namesRelay(tagValue(event, 'u') ?? '', relayUrl, aliases)) {
    throw new Refusal('invalid', `the u tag must be ${relayUrl}`);
  }
  if (tagValue(event, 'method')?.toUpperCase() !== request.method) {
    throw new Refusal('invalid', `the method tag must be ${request.method}`);
  }
  if (tagValue(event, 'payload')?.toLowerCase() !== hash('sha256', request.body)) {
    throw new Refusal('invalid', 'the payload tag must be the SHA-256 of the body, in hex');
  }
  return event;
}
