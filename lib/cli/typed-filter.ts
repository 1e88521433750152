// A filter as a person types it, with npubs for keys and dates for times.
import { isObject } from '../nostr/event.ts';
import { type Filter, parseFilter } from '../nostr/filter.ts';
import { toEventId, toPubkey } from '../nostr/names.ts';
import { Refusal } from '../nostr/refusal.ts';
import { parseTime } from './time.ts';

const KEY_FIELD = /^(authors|[#&][pP])$/;
const ID_FIELD = /^(ids|[#&][eEq])$/;
/** A date such as 20250301, or milliseconds. Other numbers keep the meaning that they have in a REQ. */
const SUSPECT_TIME = /^(20\d{6}|\d{13})$/;

function toWire(field: string, value: unknown): unknown {
  if (field === 'since' || field === 'until') {
    return typeof value === 'string' || SUSPECT_TIME.test(String(value)) ? parseTime(field, String(value)) : value;
  }
  const toHex = KEY_FIELD.test(field) ? toPubkey : ID_FIELD.test(field) ? toEventId : undefined;
  if (!toHex || !Array.isArray(value)) return value;
  return value.map((item: unknown) => {
    if (typeof item !== 'string' || !/^(nostr:)?n[a-z]+1/i.test(item)) return item;
    const hex = toHex(item);
    // Not quoted, since it may be a secret key.
    if (!hex)
      throw new Refusal('invalid', `"${field}" takes ${toHex === toPubkey ? 'npubs' : 'notes or nevents'} or hex`);
    return hex;
  });
}

/** Throws a Refusal. */
export function parseTypedFilter(input: unknown): Filter {
  if (!isObject(input)) return parseFilter(input);
  return parseFilter(Object.fromEntries(Object.entries(input).map(([field, value]) => [field, toWire(field, value)])));
}
