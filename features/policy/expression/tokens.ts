export class ExpressionError extends Error {
  /** Where the fault starts, in UTF-16 units from 0. */
  readonly position: number;

  constructor(message: string, position: number) {
    super(message);
    this.position = position;
  }
}

export interface Token {
  type: 'word' | 'number' | 'string' | 'symbol' | 'end';
  /** A string's value, or else the text as written. */
  text: string;
  position: number;
}

const BLANK = /(?:\s+|#.*)*/y;
const SHAPES: [Token['type'], RegExp][] = [
  ['number', /\d+(?!\w)/y],
  ['word', /tag\[[^\]]*\](?:\.\w*)?|\w+/iy],
  ['symbol', /[=!<>]=|[<>()[\],]/y],
  ['string', /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/sy],
];
const HINTS: Record<string, string> = {
  '"': 'this string is never closed',
  "'": 'this string is never closed',
  '=': 'write == to compare',
  '&': 'write AND',
  '|': 'write OR',
  '!': 'write NOT',
  '“': 'write straight quotes: "',
};
const ESCAPES: Record<string, string> = { n: '\n', t: '\t', r: '\r', '"': '"', "'": "'", '\\': '\\' };

function matchAt(pattern: RegExp, source: string, position: number): string | undefined {
  pattern.lastIndex = position;
  return pattern.exec(source)?.[0];
}

/** Any other backslash stays, so that `"\d+"` is the regular expression that it looks like. */
function unquote(literal: string): string {
  return literal.slice(1, -1).replace(/\\(.)/gs, (sequence, letter: string) => ESCAPES[letter] ?? sequence);
}

/** Reads tokens on demand, so that the first fault in the text is the one reported. */
export function* tokenize(source: string): Generator<Token, never> {
  let position = 0;
  for (;;) {
    position += matchAt(BLANK, source, position)?.length ?? 0;
    while (position === source.length) yield { type: 'end', text: '', position };
    const [type, pattern] = SHAPES.find(([, shape]) => matchAt(shape, source, position)) ?? [];
    if (!type || !pattern) {
      const [character = ''] = source.slice(position, position + 2);
      throw new ExpressionError(HINTS[character] ?? `unexpected character ${JSON.stringify(character)}`, position);
    }
    const text = matchAt(pattern, source, position) ?? '';
    yield { type, text: type === 'string' ? unquote(text) : text, position };
    position += text.length;
  }
}
