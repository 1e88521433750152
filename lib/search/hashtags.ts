import type { NostrEvent } from '../nostr/event.ts';
import { joinedWordsOf } from './words.ts';

/** Of an event's `t` tags, and again of those in each text. */
const MAX_HASHTAGS = 100;
/** After a letter or one of these signs, `#` is part of a link or an HTML entity. */
const IN_TEXT = /#(?<![\p{L}\p{N}/&=?#_].)([\p{L}\p{M}\p{N}_]{1,200})/gu;

/** From `t` tags and from `texts`, since many clients write only one of the two. Each is spelled by `joinedWordsOf`. */
export function hashtagsOf(event: NostrEvent, texts: readonly string[]): string[] {
  const written: string[] = [];
  for (const tag of event.tags) {
    if (tag[0] === 't' && tag[1] && written.length < MAX_HASHTAGS && !written.includes(tag[1])) written.push(tag[1]);
  }
  for (const text of texts) {
    const first = text.indexOf('#');
    if (first < 0) continue;
    IN_TEXT.lastIndex = first;
    for (let count = 0; count < MAX_HASHTAGS; count++) {
      const hashtag = IN_TEXT.exec(text)?.[1];
      if (hashtag === undefined) break;
      if (!written.includes(hashtag)) written.push(hashtag);
    }
  }
  return written.map(joinedWordsOf).filter((hashtag) => hashtag !== '');
}
