import { fold } from '../fold.ts';
import { definePolicy, reject } from '../policy.ts';
import { readingsOf } from '../readings.ts';
import { filledList, flag, options, text } from '../values.ts';
import { quoted } from '../wording.ts';

const ENDS_IN_WORD = /[\p{L}\p{N}\p{M}]$/u;
const STARTS_IN_WORD = /^[\p{L}\p{N}\p{M}]/u;

function hasWholeWord(content: string, word: string): boolean {
  for (let at = content.indexOf(word); at >= 0; at = content.indexOf(word, at + 1)) {
    const end = at + word.length;
    const joined =
      ENDS_IN_WORD.test(content.slice(Math.max(0, at - 2), at)) || STARTS_IN_WORD.test(content.slice(end, end + 2));
    if (!joined) return true;
  }
  return false;
}

// A word that folds to nothing would be found in every text.
const word = text.transform(fold).refine((folded) => folded.trim() !== '', 'expected visible text');

export const keyword = definePolicy({
  options: options('words', { words: filledList(word), whole_words: flag.default(false), all: flag.default(false) }),
  describe: ({ words, whole_words, all }) =>
    `content with ${quoted(words, all ? 'and' : 'or')}, ${whole_words ? 'as whole words' : 'also inside words'}`,
  create: ({ words, whole_words, all }) => ({
    judge(event) {
      const readings = readingsOf(event.content).map(fold);
      const occurs = (one: string): boolean =>
        readings.some((content) => (whole_words ? hasWholeWord(content, one) : content.includes(one)));
      return (all ? words.every(occurs) : words.some(occurs)) ? reject('the content has a banned word') : 'accept';
    },
  }),
});
