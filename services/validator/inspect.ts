import type { EventMessage } from '../../lib/bus/messages.ts';
import { type EventLimits, objectionTo } from '../../lib/nostr/admission.ts';
import {
  hasValidId,
  isObject,
  type NostrEvent,
  parseEvent,
  serializeBody,
  serializeEvent,
} from '../../lib/nostr/event.ts';
import { reasonFor } from '../../lib/nostr/refusal.ts';
import type { Verifier } from '../../lib/verifier.ts';

export type Inspection =
  | { event: NostrEvent; json: string; reason?: undefined }
  /** `id` is whatever the client called the event, so that its OK can name it. */
  | { reason: string; id?: string; event?: NostrEvent };

const MAX_ECHOED_ID_LENGTH = 256;

/** Takes an EVENT frame through every check that needs no state, the cheap ones first. */
export function inspect(
  { frame, source, trusted }: EventMessage,
  limits: EventLimits,
  verifier: Verifier,
  now: number,
): Inspection {
  let candidate: unknown;
  try {
    candidate = JSON.parse(frame)[1];
  } catch {
    return { reason: 'invalid: the message is not valid JSON' };
  }
  let event: NostrEvent;
  try {
    event = parseEvent(candidate);
  } catch (error) {
    const id = isObject(candidate) ? candidate.id : undefined;
    return {
      reason: reasonFor(error),
      id: typeof id === 'string' && id.length <= MAX_ECHOED_ID_LENGTH ? id : undefined,
    };
  }
  const refuse = (reason: string): Inspection => ({ reason, id: event.id, event });
  const objection = objectionTo(event, limits, now, source.origin === 'client');
  if (objection) return refuse(objection);
  const body = serializeBody(event);
  if (!hasValidId(event, body)) return refuse('invalid: the id is not the hash of the event');
  if (!trusted && !verifier.verify(event.sig, event.id, event.pubkey)) return refuse('invalid: the signature is wrong');
  return { event, json: serializeEvent(event, body) };
}
