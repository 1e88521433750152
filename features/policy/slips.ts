// What is valid in a policy file, but hardly what its writer meant.
import { type Document, isPair, isScalar, type Scalar, visit } from 'yaml';
import { PLACEHOLDER_KEYS } from './placeholders.ts';

const WORD_LISTS = ['keyword', 'words', 'hashtag'];
/** Elsewhere a # cannot be part of the value, so it is surely a comment. */
const FREE_TEXTS = [...WORD_LISTS, 'regex', 'expression', 'only_if', 'unless', 'message', 'plugin', 'command'];

function slipIn({ value, type, range }: Scalar, owner: string, text: string): string | undefined {
  if (PLACEHOLDER_KEYS.includes(String(value))) return "this is an example's placeholder; put your own key here";
  if (type !== 'PLAIN') return undefined;
  if (FREE_TEXTS.includes(owner) && /^[ \t]+#\S/.test(text.slice(range?.[1], (range?.[1] ?? 0) + 200))) {
    return `${owner} ends before the #, which starts a comment; to keep the #, put the value in 'quotes'`;
  }
  if (WORD_LISTS.includes(owner) && /[,，]/.test(String(value))) {
    return `this is one ${owner === 'hashtag' ? 'hashtag' : 'phrase'} with a comma in it; for several, write [one, two]`;
  }
  return undefined;
}

export function slipsIn(document: Document, text: string): { offset: number; message: string }[] {
  const slips: { offset: number; message: string }[] = [];
  visit(document, {
    Scalar(place, scalar, path) {
      const key = path.findLast(isPair)?.key;
      const message = place !== 'key' && slipIn(scalar, isScalar(key) ? String(key.value) : '', text);
      if (message) slips.push({ offset: scalar.range?.[0] ?? 0, message });
    },
  });
  return slips;
}
