import type { Shortfall } from './withheld.ts';

/**
 * Nostrify 0.55 and nostr-fetch 0.17 discard an EOSE that has a third element, and then wait for ever or time out.
 * Nothing but the form of their subscription ids tells them apart: a UUID, and a time in milliseconds plus two
 * characters. NIP-67 lets a relay omit the hint, so another client with such ids loses only that.
 */
const ID_OF_A_STRICT_CLIENT = /^(?:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|\d{13}[0-9a-v]{0,2})$/;

type Hints = 'auto' | 'always' | 'never';

export function takesHints(id: string, hints: Hints): boolean {
  return hints === 'always' || (hints === 'auto' && !ID_OF_A_STRICT_CLIENT.test(id));
}

/** `more` is undefined where the store cannot tell. A result that AUTH could add to is never called finished. */
export function eoseFrame(id: string, more: boolean | undefined, shortfall: Shortfall, hints: Hints): string {
  const given = shortfall === 'auth' ? ['auth'] : [];
  if (more) given.push('more');
  else if (more === false && !shortfall) given.push('finish');
  return JSON.stringify(given.length > 0 && takesHints(id, hints) ? ['EOSE', id, given] : ['EOSE', id]);
}
