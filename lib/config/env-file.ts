// Reads `.env` as people type it. A mistake here could leave a relay open, so whatever looks like one gets a warning.
import { parse } from 'dotenv';
import { closest, distance } from 'fastest-levenshtein';

export interface EnvFile {
  values: Record<string, string>;
  /** They never quote a value, which may be a secret. */
  warnings: string[];
}

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)(?:\s*=|:\s)\s*(.*)$/;
const FIRST_WORD = /^\s*(?:(?:export|set)\s+)?\W*([\w.-]+)/i;

/** The setting that `name` is most likely a slip for. Short names of other programs, such as POST, are near to too much. */
export function settingLike(name: string, known: readonly string[], slips = 2): string | undefined {
  const plain = name.toUpperCase().replace(/[.-]/g, '_');
  const nearest = closest(plain, known);
  return distance(plain, nearest) <= Math.min(slips, Math.floor(nearest.length / 6)) ? nearest : undefined;
}

/** How many further lines a value takes that opens a quote. */
function linesInQuote(value: string, following: readonly string[]): number {
  const [quote = ''] = /^["'`]/.exec(value) ?? [];
  const closes = (text: string): boolean => text.replaceAll(`\\${quote}`, '').includes(quote);
  if (!quote || closes(value.slice(1))) return 0;
  const end = following.findIndex(closes);
  return end >= 0 && new RegExp(`${quote}\\s*(#.*)?$`).test(following[end] as string) ? end + 1 : 0;
}

function problemIn(name: string, value: string, known: readonly string[]): string | undefined {
  if (!known.includes(name.toUpperCase())) {
    const meant = settingLike(name, known);
    return meant && `${name} is not a setting, and is ignored. Did you mean ${meant}?`;
  }
  if (/^["'`]/.test(value) || !/^[^#]*(#\S|\S#)/.test(value)) return undefined;
  return `the value of ${name} ends at the #, which starts a comment. To keep the #, put the value in "quotes".`;
}

/** A setting's name may be in any letter case. Other names stay as they are, for plugins and other programs. */
export function parseEnvFile(text: string, known: readonly string[]): EnvFile {
  const values: Record<string, string> = {};
  for (const [name, value] of Object.entries(parse(text))) {
    values[name] = value;
    if (known.includes(name.toUpperCase())) values[name.toUpperCase()] = value;
  }

  const warnings: string[] = [];
  const lines = text.split(/\r\n?|\n/);
  const lineOf = new Map<string, number>();
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] as string;
    const warn = (problem: string): unknown => warnings.push(`.env: line ${index + 1}: ${problem}`);
    if (/^\s*(#|$)/.test(line)) continue;
    const [, name, value = ''] = ASSIGNMENT.exec(line) ?? [];
    if (name === undefined) {
      const meant = settingLike(FIRST_WORD.exec(line)?.[1] ?? '', known);
      warn(`this line is ignored, as it is not NAME=value.${meant ? ` Did you mean ${meant}=…?` : ''}`);
      continue;
    }
    const problem = problemIn(name, value, known);
    if (problem) warn(problem);
    const earlier = lineOf.get(name.toUpperCase());
    if (earlier) warn(`${name.toUpperCase()} is set on line ${earlier} too. Remove one of the two.`);
    if (known.includes(name.toUpperCase())) lineOf.set(name.toUpperCase(), index + 1);
    const further = linesInQuote(value, lines.slice(index + 1));
    if (further > 0 && lineOf.has(name.toUpperCase()))
      warn(`the quotes of ${name} go on to line ${index + 1 + further}.`);
    index += further;
  }
  return { values, warnings };
}
