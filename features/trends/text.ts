// Strangers' text, made fit for a terminal or a spreadsheet. Imports nothing from Node, so a page can use it too.
import type { NostrEvent } from '../../lib/nostr/event.ts';

/** Control characters, line breaks, and the marks that reverse the direction of what follows. */
export const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60\u{20000}-\u{3ffff}]/u;
const WIDTHLESS = /[\p{Mn}\p{Me}\p{Cf}]/u;

export function oneLine(text: string): string {
  return text.replace(UNSAFE, ' ').replace(/\s+/g, ' ').trim();
}

/** In terminal columns. */
export function widthOf(text: string): number {
  let width = 0;
  for (const character of text) width += WIDTHLESS.test(character) ? 0 : WIDE.test(character) ? 2 : 1;
  return width;
}

/** One line of at most `width` columns. */
export function clip(text: string, width: number): string {
  // The length is bounded too, since any number of combining marks fits one column.
  const characters = [...oneLine(text)];
  const kept = characters.slice(0, width * 2);
  if (kept.length === characters.length && widthOf(kept.join('')) <= width) return kept.join('');
  let used = widthOf(kept.join(''));
  while (used > width - 1) used -= widthOf(kept.pop() ?? '');
  return `${kept.join('')}…`;
}

function aboutOf(profile: NostrEvent): string {
  try {
    const { about } = JSON.parse(profile.content) as { about?: unknown };
    return typeof about === 'string' ? about : '';
  } catch {
    return '';
  }
}

/** An event's title, else its text. For a profile, what it says about its owner. */
export function snippetOf(event: NostrEvent, width: number): string {
  const title = event.tags.find((tag) => tag[0] === 'title')?.[1];
  return clip(event.kind === 0 ? aboutOf(event) : title || event.content, width);
}
