// The web pages that an event points to.
import { type NostrEvent, tagValues } from '../../lib/nostr/event.ts';

/** Notes and comments. */
const TEXT_KINDS = [1, 1111];
/** It ends at white space, a quotation mark, an emoji or East Asian punctuation, which often follow with no space. */
const LINK = /https?:\/\/[^\s<>"`“”\p{Cc}\p{Extended_Pictographic}\u3000-\u303f\uff01-\uff0f\uff1a-\uff1f]+/giu;
const OPENERS: Record<string, string> = { ')': '(', ']': '[' };

/** Without the sentence's punctuation, or a bracket that was opened before the link. */
function trimmed(link: string): string {
  const open: string[] = [];
  let end = 0;
  for (let place = 0; place < link.length; place++) {
    const character = link.charAt(place);
    if (character === '(' || character === '[') open.push(character);
    else if (character in OPENERS && open.pop() !== OPENERS[character]) break;
    if (!".,;:!?'’*…".includes(character)) end = place + 1;
  }
  return link.slice(0, end);
}

/** From `r` tags, which also hold the addresses of relays, and from the text of a note. */
export function linksOf(event: NostrEvent): string[] {
  const written = TEXT_KINDS.includes(event.kind) ? (event.content.match(LINK) ?? []).map(trimmed) : [];
  return [...tagValues(event, 'r'), ...written].flatMap((link) =>
    /^\s*https?:\/\//i.test(link) && URL.canParse(link) ? new URL(link).href : [],
  );
}
