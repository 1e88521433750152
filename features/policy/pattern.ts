import { RE2JS } from 're2js';
import { messageOf } from './policy.ts';

// Matching costs at most the text's length times this.
const MAX_PROGRAM_SIZE = 10_000;

export interface Pattern {
  /** Whether the pattern occurs anywhere in the text. */
  test(text: string): boolean;
}

/** Compiles RE2 syntax, which matches in linear time. Throws an Error that names the fault. */
export function compilePattern(source: string): Pattern {
  let pattern: RE2JS;
  try {
    pattern = RE2JS.compile(source);
  } catch (error) {
    const hint = /\(\?<?[=!]|\\[1-9]/.test(source) ? ' (RE2 has no look-around and no back-references)' : '';
    throw new Error(`${messageOf(error).replace('error parsing regexp', 'bad regular expression')}${hint}`);
  }
  if (pattern.programSize() > MAX_PROGRAM_SIZE) throw new Error('the regular expression is too large');
  return pattern;
}
