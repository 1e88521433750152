// The types of a management method's parameters.
import { decode } from 'nostr-tools/nip19';
import { normalizeRange } from '../../lib/limits/addresses.ts';
import { isIntegerIn, MAX_CREATED_AT } from '../../lib/nostr/event.ts';
import { MAX_KIND } from '../../lib/nostr/kinds.ts';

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

function hex(expected: string, fromNip19: (decoded: ReturnType<typeof decode>) => string | undefined): Param<string> {
  return {
    expected,
    read(value) {
      if (typeof value !== 'string') return undefined;
      const given = value.trim().toLowerCase();
      const found = /^[0-9a-f]+$/.test(given) ? given : fromNip19(decode(given.replace(/^nostr:/, '')));
      return found?.length === 64 ? found : undefined;
    },
  };
}

export const pubkey = hex('a public key: 64 hex characters, an npub or an nprofile', ({ type, data }) =>
  type === 'npub' ? data : type === 'nprofile' ? data.pubkey : undefined,
);

export const eventId = hex('an event id: 64 hex characters, a note or an nevent', ({ type, data }) =>
  type === 'note' ? data : type === 'nevent' ? data.id : undefined,
);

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
export const unixTime: Param<number> = { ...integer(1, MAX_CREATED_AT), expected: 'a Unix time in seconds' };
export const seconds = integer(1, 100 * 365 * 86400);
