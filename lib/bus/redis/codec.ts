// An entry is a JSON header followed by raw texts. Event JSON travels as such a text, so it is never escaped again.
import type { EventJson } from '../../nostr/event-bytes.ts';
import type { LogSummary } from '../log-summary.ts';
import type { LogEntry, Message, Queue, Reply } from '../messages.ts';

type Fields = Record<string, unknown>;
type Text = string & { isWellFormed(): boolean };

const RAW_FIELD: Record<Queue, string | undefined> = { events: 'frame', verified: 'json', queries: undefined };

// UTF-8 cannot carry half a surrogate pair. Such a text goes as UTF-16, which a negative length marks.
const encodingOf = (length: number): BufferEncoding => (length < 0 ? 'utf16le' : 'utf8');

function lengthOf(text: EventJson): number {
  if (typeof text !== 'string') return text.length;
  return (text as Text).isWellFormed() ? Buffer.byteLength(text) : -2 * text.length;
}

function headerOf(value: unknown, lengths: readonly number[]): string {
  return `${JSON.stringify([value, lengths])}\n`;
}

function pack(value: unknown, texts: readonly EventJson[]): Buffer {
  const lengths = texts.map(lengthOf);
  const header = headerOf(value, lengths);
  const buffer = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + Math.abs(length), Buffer.byteLength(header)));
  let offset = buffer.write(header);
  texts.forEach((text, index) => {
    const length = lengths[index] as number;
    if (typeof text === 'string') buffer.write(text, offset, encodingOf(length));
    else buffer.set(text, offset);
    offset += Math.abs(length);
  });
  return buffer;
}

/** Reads an entry's header, and then its texts in order. */
class Unpacker<T> {
  readonly value: T;
  readonly lengths: number[];
  private readonly buffer: Buffer;
  private offset: number;
  private taken = 0;

  constructor(buffer: Buffer) {
    this.buffer = buffer;
    this.offset = headerLengthOf(buffer);
    [this.value, this.lengths] = JSON.parse(buffer.toString('utf8', 0, this.offset)) as [T, number[]];
  }

  /** All that are left, unless `count` is given. */
  texts(count = this.lengths.length): string[] {
    return this.take(count, (start, length) => this.buffer.toString(encodingOf(length), start, this.offset));
  }

  bytes(count: number): Buffer[] {
    return this.take(count, (start) => this.buffer.subarray(start, this.offset));
  }

  private take<Item>(count: number, read: (start: number, length: number) => Item): Item[] {
    const lengths = this.lengths.slice(this.taken, this.taken + count);
    this.taken += count;
    return lengths.map((length) => {
      const start = this.offset;
      this.offset += Math.abs(length);
      return read(start, length);
    });
  }
}

export function encodeMessages(queue: Queue, messages: Message[]): Buffer {
  const field = RAW_FIELD[queue];
  if (field === undefined) return pack(messages, []);
  return pack(
    messages.map((message) => ({ ...message, body: { ...message.body, [field]: 0 } })),
    messages.map(({ body }) => (body as unknown as Fields)[field] as string),
  );
}

export function decodeMessages<Q extends Queue>(queue: Q, buffer: Buffer): Message<Q>[] {
  const entry = new Unpacker<{ body: Fields }[]>(buffer);
  const [messages, texts] = [entry.value, entry.texts()];
  const field = RAW_FIELD[queue];
  if (field !== undefined) for (const [index, { body }] of messages.entries()) body[field] = texts[index];
  return messages as unknown as Message<Q>[];
}

/** Gives the entry in pieces. A result that was sent as bytes is not copied, and arrives as bytes. */
export function encodeReplies(replies: Reply[]): Buffer[] {
  const texts: EventJson[] = [];
  const headers = replies.map((reply) => {
    if (reply.type !== 'events') return reply;
    for (const json of reply.events) texts.push(json);
    return { ...reply, events: reply.events.length, asBytes: reply.events.every(Buffer.isBuffer) };
  });
  if (!texts.every(Buffer.isBuffer)) return [pack(headers, texts)];
  return [Buffer.from(headerOf(headers, texts.map(lengthOf))), ...texts];
}

export function decodeReplies(buffer: Buffer): Reply[] {
  const entry = new Unpacker<(Reply & { asBytes?: boolean })[]>(buffer);
  return entry.value.map(({ asBytes, ...reply }) => {
    if (reply.type === 'events')
      reply.events = asBytes ? entry.bytes(Number(reply.events)) : entry.texts(Number(reply.events));
    return reply;
  });
}

type LogFields = Omit<LogEntry, 'events' | 'uncertain'>;
type LogHeader = [fields: LogFields, certain: number, summary?: LogSummary];

export function encodeLogEntry({ events, uncertain, ...fields }: LogEntry, summary?: LogSummary): Buffer {
  return pack(summary ? [fields, events.length, summary] : [fields, events.length], events.concat(uncertain));
}

export function decodeLogEntry(buffer: Buffer): LogEntry {
  const entry = new Unpacker<LogHeader>(buffer);
  const [fields, certain] = entry.value;
  return { ...fields, events: entry.texts(certain), uncertain: entry.texts() };
}

export function headerLengthOf(entry: Buffer): number {
  return entry.indexOf('\n') + 1;
}

/** Of an entry with a summary. Its events are `serializeEvent`'s texts, which are always UTF-8. */
export function decodeLogHeader(header: Buffer): { fields: LogFields; summary: LogSummary; lengths: number[] } {
  const { value, lengths } = new Unpacker<Required<LogHeader>>(header);
  return { fields: value[0], summary: value[2], lengths };
}
