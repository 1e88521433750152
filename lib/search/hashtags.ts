import type { NostrEvent } from '../nostr/event.ts';
import { joinedWordsOf } from './words.ts';

/** Of an event's `t` tags, and again of those in each text. */
const MAX_HASHTAGS = 100;
/** After a letter or one of these signs, `#` is part of a link or an HTML entity. */
const IN_TEXT = /#(?<![\p{L}\p{N}/&=?#_].)([\p{L}\p{M}\p{N}_]{1,200})/gu;

/** From `t` tags and from `texts`, since many clients write only one of the two. Each is spelled by `joinedWordsOf`. */
export function hashtagsOf(event: NostrEvent, texts: readonly string[]): string[] {
  const written = new Set<string>();
  for (const tag of event.tags) if (tag[0] === 't' && tag[1] && written.size < MAX_HASHTAGS) written.add(tag[1]);
  for (const text of texts) {
    if (!text.includes('#')) continue;
    let count = 0;
    for (const [, hashtag] of text.matchAll(IN_TEXT)) {
      written.add(hashtag as string);
      if (++count === MAX_HASHTAGS) break;
    }
  }
  return [...written].map(joinedWordsOf).filter((hashtag) => hashtag !== '');
}
