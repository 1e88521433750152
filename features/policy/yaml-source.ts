import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type YAMLError,
} from 'yaml';
import type { z } from 'zod';
import { UsageError } from '../../lib/usage-error.ts';
import { messageOf } from './policy.ts';
import { slipsIn } from './slips.ts';

export type Path = readonly PropertyKey[];

const MAX_PROBLEMS = 20;
const HINTS: Partial<Record<YAMLError['code'], string>> = {
  BAD_DQ_ESCAPE: "; put a regular expression in 'single quotes'",
  MULTIPLE_DOCS: '',
};

/** A YAML file that can say on which line a value stands, and collects what is wrong with it. */
export class YamlSource {
  /** Every scalar in it is text. */
  readonly value: unknown;
  private readonly name: string;
  private readonly text: string;
  private readonly lines = new LineCounter();
  private readonly document: Document;
  private readonly problems: { line: number; text: string }[] = [];

  /** Throws a UsageError where the text is not YAML. */
  constructor(text: string, name: string) {
    this.name = name;
    this.text = text.replace(/\r\n?/g, '\n');
    this.document = parseDocument(this.text, {
      schema: 'failsafe',
      merge: true,
      prettyErrors: false,
      lineCounter: this.lines,
    });
    // What follows a first syntax error is mostly its echo.
    const [error] = [...this.document.errors, ...this.document.warnings];
    if (error) this.report(error.pos[0], `${error.message.split('; please')[0]}${HINTS[error.code] ?? ''}`);
    this.throwProblems();
    try {
      this.value = this.document.toJS();
      JSON.stringify(this.value);
    } catch (cause) {
      const alias = /alias.*: (\S+)$/.exec(messageOf(cause))?.[1];
      this.report(
        Math.max(0, this.text.indexOf(`*${alias ?? ''}`)),
        alias ? messageOf(cause) : 'an alias contains itself, or is used too often',
      );
      this.throwProblems();
    }
  }

  /** The value with YAML's own numbers and booleans, for options whose types only a module knows. */
  typedValueAt(path: Path): unknown {
    const root: unknown = parseDocument(this.text, { merge: true }).toJS();
    // A list of one may be written without its dash.
    const step = (value: unknown, key: PropertyKey): unknown =>
      key === 0 && !Array.isArray(value) ? value : (value as Record<PropertyKey, unknown> | undefined)?.[key];
    return path.reduce(step, root);
  }

  /** Undefined, with the problems noted, for a bad value. */
  read<T>(schema: z.ZodType<T>, value: unknown, path: Path): T | undefined {
    const result = schema.safeParse(value);
    for (const issue of result.error?.issues ?? []) {
      const where = [...path, ...issue.path];
      if (issue.code === 'unrecognized_keys')
        for (const key of issue.keys) this.complain([...where, key], issue.message);
      else this.complain(where, issue.message, issue.code === 'custom' ? issue.params?.position : undefined);
    }
    return result.data;
  }

  /** Values are not quoted back, since a secret key could stand where a public one belongs. */
  complain(path: Path, message: string, position?: number): void {
    const { node, offset } = this.locate(path);
    const key = path.findLast((part) => typeof part === 'string');
    const start = position === undefined ? offset : (this.offsetWithin(node, position) ?? offset);
    const pointer = position === undefined ? '' : ` (at character ${position + 1} of the expression)`;
    this.report(start, `${key === undefined ? '' : `${printable(key)}: `}${message}${pointer}`);
  }

  get warnings(): string[] {
    return slipsIn(this.document, this.text)
      .slice(0, MAX_PROBLEMS)
      .map(({ offset, message }) => `${this.name}: line ${this.lines.linePos(offset).line}: ${message}`);
  }

  lineOf(path: Path): number {
    return this.lines.linePos(this.locate(path).offset).line;
  }

  throwProblems(): void {
    if (this.problems.length === 0) return;
    const texts = this.problems.sort((a, b) => a.line - b.line).map(({ text }) => text);
    throw new UsageError([...new Set(texts)].slice(0, MAX_PROBLEMS).join('\n'));
  }

  private report(offset: number, message: string): void {
    const { line, col } = this.lines.linePos(offset);
    // Text pasted from a web page has these, and they look like spaces.
    const hasNoBreakSpace = this.text
      .slice(this.lines.lineStarts[line - 1], this.lines.lineStarts[line])
      .includes('\u00a0');
    const hint = hasNoBreakSpace ? ' (this line has a no-break space; type a plain one)' : '';
    this.problems.push({ line, text: `${this.name}: line ${line}, column ${col}: ${message}${hint}` });
  }

  /** Follows a scalar's characters through the file, past the quotes, escapes and indentation that YAML took out. */
  private offsetWithin(node: Node | undefined, position: number): number | undefined {
    if (!isScalar(node) || !node.range) return undefined;
    const [start, end] = node.range;
    let offset =
      node.type === 'PLAIN' ? start - 1 : node.type?.startsWith('BLOCK') ? this.text.indexOf('\n', start) : start;
    for (const character of String(node.value)
      .slice(0, position + 1)
      .replace(/\s/g, '')) {
      offset = this.text.indexOf(character, offset + 1);
      if (offset < 0 || offset >= end) return undefined;
    }
    return offset;
  }

  /** Skips the steps that a short form leaves out, and so ends at the nearest thing that is written. */
  private locate(path: Path): { node?: Node; offset: number } {
    let node = this.document.contents ?? undefined;
    let offset = node?.range?.[0] ?? 0;
    for (const step of path) {
      const parent = isAlias(node) ? node.resolve(this.document) : node;
      const pair = isMap(parent) ? parent.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
      const child = isSeq(parent) && typeof step === 'number' ? parent.items[step] : pair?.value;
      const marker = pair?.key ?? child;
      if (isNode(marker)) offset = marker.range?.[0] ?? offset;
      if (isNode(child)) node = child;
    }
    return { node, offset };
  }
}

function printable(key: string): string {
  return /nsec1/i.test(key) ? '(a secret key)' : key.slice(0, 60).replace(/[\p{C}\u00a0]/gu, '?');
}
