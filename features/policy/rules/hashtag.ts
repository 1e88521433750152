import { tagValues } from '../../../lib/nostr/event.ts';
import { fold } from '../fold.ts';
import { definePolicy, reject } from '../policy.ts';
import { filledList, text } from '../values.ts';
import { quoted } from '../wording.ts';

const bare = (tag: string): string => fold(tag).replace(/^#/, '');

export const hashtag = definePolicy({
  options: filledList(text),
  describe: (tags) => `events with the hashtag ${quoted(tags.map(bare))}`,
  create(tags) {
    const banned = new Set(tags.map(bare));
    return {
      judge: (event) =>
        tagValues(event, 't').some((tag) => banned.has(bare(tag)))
          ? reject('the event has a banned hashtag')
          : 'accept',
    };
  },
});
