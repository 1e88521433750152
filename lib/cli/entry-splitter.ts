import { isUtf8 } from 'node:buffer';
import { isObject } from '../nostr/event.ts';

/** One item of an event file: the text of a JSON object, not yet parsed, or what is wrong in its place. */
export type FileEntry = { line: number; json: string; problem?: never } | { line: number; problem: string };

const [NEWLINE, RETURN, SPACE, QUOTE, COMMA, BACKSLASH] = [0x0a, 0x0d, 0x20, 0x22, 0x2c, 0x5c];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
/** Files joined with `cat` have a byte-order mark at each seam, and DOS tools end a file with 0x1a. */
const isPadding = (byte: number): boolean => byte <= SPACE || byte === 0xef || byte === 0xbb || byte === 0xbf;

const MESSAGE_START = '["EVENT"';
const CUT_SHORT = 'the JSON is cut short';
const NOT_AN_EVENT = 'expected an event object or an ["EVENT", …] message';

/** `bracket` follows a `[` that may open either a list of events or a message. `junk` is text that is neither. */
type State = 'between' | 'bracket' | 'value' | 'string' | 'escape' | 'junk';

/**
 * Cuts UTF-8 bytes into events, whether they stand one to a line, over several lines, or in a JSON array of any
 * size. A damaged entry ends with its line or where the next one starts, so it takes no other with it.
 */
export class EntrySplitter {
  line = 1;
  private readonly maxBytes: number;
  private state: State = 'between';
  private openLists = 0;
  private depth = 0;
  private firstLine = 1;
  private previous = NEWLINE;
  /** Blanks that start this line, and the line on which the entry began. */
  private indent = 0;
  private entryIndent = 0;
  private isInIndent = true;
  private isAfterReturn = false;
  /** The start of a line, kept back until there is enough of it for `startsEntry`. */
  private lineStart: Buffer = Buffer.alloc(0);
  private held: Buffer[] = [];
  private heldBytes = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  push(given: Buffer): FileEntry[] {
    const bytes = this.withPlainLineEnds(given);
    const chunk = this.lineStart.length > 0 ? Buffer.concat([this.lineStart, bytes]) : bytes;
    const lastLine = chunk.lastIndexOf(NEWLINE) + 1;
    const isShort = chunk.length - lastLine < MESSAGE_START.length && (lastLine > 0 || this.previous === NEWLINE);
    this.lineStart = chunk.subarray(isShort ? lastLine : chunk.length);
    return this.scan(isShort ? chunk.subarray(0, lastLine) : chunk);
  }

  end(): FileEntry[] {
    const entries = this.scan(this.lineStart);
    if (this.state !== 'between') entries.push(this.fail(this.state === 'junk' ? NOT_AN_EVENT : CUT_SHORT));
    else if (this.openLists > 0) entries.push({ line: this.line, problem: 'the file ends inside a JSON array' });
    return entries;
  }

  /** JSON has no raw carriage return but as white space, so CRLF and a lone CR can both become LF. */
  private withPlainLineEnds(chunk: Buffer): Buffer {
    if (chunk.length === 0) return chunk;
    const rest = this.isAfterReturn && chunk[0] === NEWLINE ? chunk.subarray(1) : chunk;
    this.isAfterReturn = chunk.at(-1) === RETURN;
    return rest.includes(RETURN) ? Buffer.from(rest.toString('latin1').replace(/\r\n?/g, '\n'), 'latin1') : rest;
  }

  private scan(chunk: Buffer): FileEntry[] {
    const entries: FileEntry[] = [];
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      if (this.state === 'string') {
        at = skipPlainText(chunk, at);
        if (at === chunk.length) break;
      }
      const byte = chunk[at] as number;
      const startsLine = this.isInIndent && byte > SPACE;
      if (startsLine) this.isInIndent = false;
      else if (this.isInIndent) this.indent++;
      if (this.state === 'bracket' && byte > SPACE) {
        if (byte !== QUOTE) this.openLists++;
        this.state = byte === QUOTE ? 'value' : 'between';
      }
      if (this.state === 'value' && startsLine && this.startsEntry(chunk, at)) entries.push(this.fail(CUT_SHORT));

      switch (this.state) {
        case 'between':
          if (isPadding(byte) || byte === COMMA) break;
          if (byte === CLOSE_LIST && this.openLists > 0) {
            this.openLists--;
            break;
          }
          start = at;
          this.begin(byte === OPEN_OBJECT ? 'value' : byte === OPEN_LIST ? 'bracket' : 'junk');
          break;
        case 'value':
          if (byte === QUOTE) this.state = 'string';
          else if (byte === OPEN_OBJECT || byte === OPEN_LIST) this.depth++;
          else if ((byte === CLOSE_OBJECT || byte === CLOSE_LIST) && --this.depth === 0) {
            entries.push(this.finish(chunk.subarray(start, at + 1)));
          }
          break;
        case 'string':
        case 'escape':
          if (byte === NEWLINE) entries.push(this.fail(CUT_SHORT));
          else if (this.state === 'escape') this.state = 'string';
          else this.state = byte === QUOTE ? 'value' : 'escape';
          break;
        case 'junk':
          if (byte === NEWLINE || (this.openLists > 0 && (byte === COMMA || byte === CLOSE_LIST))) {
            if (byte === CLOSE_LIST) this.openLists--;
            entries.push(this.fail(NOT_AN_EVENT));
          }
          break;
      }
      if (byte !== NEWLINE) continue;
      this.line++;
      this.indent = 0;
      this.isInIndent = true;
    }
    if (this.state !== 'between') {
      this.heldBytes += chunk.length - start;
      if (this.heldBytes <= this.maxBytes) this.held.push(chunk.subarray(start));
    }
    this.previous = chunk.at(-1) ?? this.previous;
    return entries;
  }

  /** An object that is indented no further than the entry starts another, since printers indent what is nested. */
  private startsEntry(chunk: Buffer, at: number): boolean {
    if (chunk[at] === OPEN_OBJECT) return this.indent <= this.entryIndent;
    return this.indent === 0 && chunk.toString('latin1', at, at + MESSAGE_START.length) === MESSAGE_START;
  }

  private begin(state: State): void {
    this.state = state;
    this.depth = 1;
    this.firstLine = this.line;
    this.entryIndent = this.indent;
    this.held = [];
    this.heldBytes = 0;
  }

  private fail(problem: string): FileEntry {
    this.state = 'between';
    return { line: this.firstLine, problem };
  }

  private finish(tail: Buffer): FileEntry {
    if (this.heldBytes + tail.length > this.maxBytes) return this.fail(`the entry is over ${this.maxBytes} bytes`);
    const bytes = this.held.length > 0 ? Buffer.concat([...this.held, tail]) : tail;
    if (!isUtf8(bytes)) return this.fail('the text is not valid UTF-8; save the file as UTF-8');
    this.state = 'between';
    const text = bytes.toString();
    if (bytes[0] === OPEN_OBJECT) return { line: this.firstLine, json: text };
    try {
      const message = JSON.parse(text) as unknown[];
      const event = message.at(-1);
      if (message[0] !== 'EVENT' || !isObject(event)) return this.fail(NOT_AN_EVENT);
      return { line: this.firstLine, json: JSON.stringify(event) };
    } catch {
      return this.fail('the text is not valid JSON');
    }
  }
}

function skipPlainText(chunk: Buffer, from: number): number {
  for (let at = from; at < chunk.length; at++) {
    const byte = chunk[at];
    if (byte === QUOTE || byte === BACKSLASH || byte === NEWLINE) return at;
  }
  return chunk.length;
}
