// The types of a management method's parameters.
import { parseSeconds, parseTime } from '../../lib/cli/time.ts';
import { normalizeRange } from '../../lib/limits/addresses.ts';
import { isIntegerIn, MAX_CREATED_AT } from '../../lib/nostr/event.ts';
import { MAX_KIND } from '../../lib/nostr/kinds.ts';
import { toEventId, toPubkey } from '../../lib/nostr/names.ts';

export interface Param<T> {
  /** Completes "must be …". */
  expected: string;
  /** Undefined, or an exception, for a bad value. */
  read(value: unknown): T | undefined;
  isOptional?: boolean;
}

/** May be left out, null or empty. */
export function optional<T>(param: Param<T>): Param<T | undefined> {
  return { ...param, isOptional: true };
}

export function text(maxLength: number): Param<string> {
  return {
    expected: `text of up to ${maxLength} characters`,
    read: (value) => (typeof value === 'string' && value.length <= maxLength ? value : undefined),
  };
}

/** Also takes digits as text, which is what a command line and some tools send. */
export function integer(min: number, max: number): Param<number> {
  return {
    expected: `an integer from ${min} to ${max}`,
    read(value) {
      const number = typeof value === 'string' && /^-?\d+$/.test(value) ? Number(value) : value;
      return isIntegerIn(number, min, max) ? number : undefined;
    },
  };
}

export const boolean: Param<boolean> = {
  expected: 'true or false',
  read: (value) =>
    value === true || value === 'true' ? true : value === false || value === 'false' ? false : undefined,
};

function typed<T>(expected: string, read: (text: string) => T | undefined): Param<T> {
  return { expected, read: (value) => (typeof value === 'string' ? read(value) : undefined) };
}

export const pubkey = typed('a public key: 64 hex characters, an npub or an nprofile', toPubkey);
export const eventId = typed('an event id: 64 hex characters, a note or an nevent', toEventId);

export const ip: Param<string> = {
  expected: 'an IP address or CIDR range',
  read: (value) => (typeof value === 'string' ? normalizeRange(value) : undefined),
};

/** An empty one is allowed, and stands for none. */
export const imageUrl: Param<string> = {
  expected: 'an http or https URL',
  read(value) {
    if (typeof value !== 'string' || value.length > 2000) return undefined;
    return value === '' || /^https?:$/.test(new URL(value).protocol) ? value : undefined;
  },
};

export const kind = integer(0, MAX_KIND);
export const reason = optional(text(1000));
export const unixTime: Param<number> = {
  expected: 'a Unix time in seconds, or a date such as 2027-03-01',
  // `30d` would be a time in the past.
  read: (value) =>
    integer(1, MAX_CREATED_AT).read(
      typeof value === 'string' && /^\d{4}-|^\d{6}(\d\d)?$/.test(value) ? parseTime('time', value) : value,
    ),
};

export function duration(max: number): Param<number> {
  const bounded = integer(1, max);
  return {
    expected: `${bounded.expected}, in seconds, or a duration such as 10m, 1h or 30d`,
    read: (value) => bounded.read(typeof value === 'string' ? parseSeconds('duration', value) : value),
  };
}

export const seconds = duration(100 * 365 * 86400);
