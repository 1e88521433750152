// What a store must hold, worked out from the set of all events ever written, with no regard to their order.
import { newestFirst } from '../../../lib/nostr/event.ts';
import { matchesFilter } from '../../../lib/nostr/filter.ts';
import { addressOf, deletersOf, deletionTargetsOf, isExpired, ownersOf } from '../../../lib/nostr/lifecycle.ts';
import { isVisible } from '../../../lib/nostr/visibility.ts';
import { recordOf } from './support.ts';

export function isDeletedById(event, written) {
  return written.some((by) => deletersOf(event).includes(by.pubkey) && deletionTargetsOf(by).ids.includes(event.id));
}

export function isDeleted(event, written) {
  const covers = (by) =>
    deletionTargetsOf(by).addresses.includes(addressOf(event)) ||
    (recordOf(by).vanish && ownersOf(event).includes(by.pubkey));
  return isDeletedById(event, written) || written.some((by) => event.created_at <= by.created_at && covers(by));
}

export function newerVersionsOf(event, written) {
  const address = addressOf(event);
  const replaces = (other) =>
    event.kind === 62
      ? recordOf(other).vanish && other.pubkey === event.pubkey
      : address && addressOf(other) === address;
  return written.filter((other) => replaces(other) && newestFirst(other, event) < 0);
}

export function survivorsOf(written) {
  return written.filter((event) => !isDeleted(event, written) && newerVersionsOf(event, written).length === 0);
}

export function matchesOf(stored, filter, { visibility, now }) {
  return stored
    .filter((event) => matchesFilter(filter, event) && isVisible(event, visibility) && !isExpired(event, now))
    .sort(newestFirst);
}

export function answerOf(stored, filters, options) {
  const matches = filters.map((filter) => matchesOf(stored, filter, options));
  return {
    events: [...new Set(matches.flatMap((events, index) => events.slice(0, filters[index].limit)))].sort(newestFirst),
    more: matches.some((events, index) => events.length > filters[index].limit),
    all: [...new Set(matches.flat())],
  };
}
