import type { NostrEvent } from './event.ts';
import { isEphemeral, Kind } from './kinds.ts';
import { isBroadcast, isExpired, maxLiveAge } from './lifecycle.ts';

export interface EventLimits {
  MAX_EVENT_TAGS: number;
  MAX_FUTURE_SECONDS: number;
  BROADCAST_MAX_AGE: number | undefined;
}

/** Why a well-formed event cannot be accepted at this time; undefined where it can. */
export function objectionTo(
  event: NostrEvent,
  limits: EventLimits,
  now: number,
  isFromClient: boolean,
): string | undefined {
  if (event.tags.length > limits.MAX_EVENT_TAGS) {
    return `invalid: the event has ${event.tags.length} tags, and the limit is ${limits.MAX_EVENT_TAGS}`;
  }
  if (event.created_at > now + limits.MAX_FUTURE_SECONDS) {
    return `invalid: created_at is more than ${limits.MAX_FUTURE_SECONDS} seconds in the future`;
  }
  if (event.kind === Kind.Auth) return 'invalid: kind 22242 belongs in an AUTH message';
  if (isExpired(event, now)) return 'invalid: the event has expired';
  const maxAge = maxLiveAge(limits.BROADCAST_MAX_AGE, isFromClient);
  if (isEphemeral(event.kind) && !isBroadcast(event.kind, event.created_at, now, maxAge)) {
    return `invalid: the ephemeral event is more than ${maxAge} seconds old`;
  }
  return undefined;
}
