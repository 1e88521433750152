// Profiles and reposts hold JSON, in which any character can be written as an escape that clients then decode.

const JSON_START = /^\s*[[{]/;
const ESCAPE = /\\(?:u[0-9a-fA-F]{4}|["\\/bfnrt])/g;
const LETTERS: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };
/** Enough for a repost of a repost of a profile. */
const MAX_DEPTH = 3;

let last = { content: '', readings: [''] };

function decode(sequence: string): string {
  const letter = sequence.charAt(1);
  return letter === 'u' ? String.fromCharCode(Number.parseInt(sequence.slice(2), 16)) : (LETTERS[letter] ?? letter);
}

/** The content as it is written, and then with each layer of JSON's escapes decoded. */
export function readingsOf(content: string): string[] {
  if (!JSON_START.test(content)) return [content];
  // One event meets many rules.
  if (content === last.content) return last.readings;
  const readings = [content];
  for (let text = content; readings.length <= MAX_DEPTH; readings.push(text)) {
    const decoded = text.replace(ESCAPE, decode);
    if (decoded.length === text.length) break;
    text = decoded;
  }
  last = { content, readings };
  return readings;
}

/** The content with its escapes decoded. */
export function plainestOf(content: string): string {
  return readingsOf(content).at(-1) ?? content;
}
