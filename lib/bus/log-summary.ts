// A tenth of a log entry's size, from which a follower can tell which of its events it has to read.
import { idOfJson, kindOfJson, pubkeyOfJson, tagsOfJson } from '../nostr/event.ts';
import { isAddressable, isReplaceable, Kind } from '../nostr/kinds.ts';

export interface LogSummary {
  /** Base64 of 32-bit numbers. For each event: its kind, its count of marks, and the marks of its id, author and tags. */
  marks: string;
  /** By an event's place: the part of it that concerns even a follower who skips it. */
  outlines: Record<number, string>;
}

/** Whether a follower may want an event. Its marks are `marks[start]` to `marks[end - 1]`: id, author, then tags. */
export type WantsEvent = (kind: number, marks: Int32Array, start: number, end: number) => boolean;

export const ID_FIELD = ' id';
export const AUTHOR_FIELD = ' author';
/** Addresses start alike, and so do mined ids, so a value is known by its end. */
const MARKED_CHARACTERS = 12;

/** A 30-bit FNV-1a hash of a value, under a tag's name or one of the two fields. Different values may share one. */
export function markOf(field: string, value: string): number {
  let hash = 0x811c9dc5 ^ (field.charCodeAt(field.length - 1) << 16) ^ (field.length << 8) ^ value.length;
  for (let index = Math.max(0, value.length - MARKED_CHARACTERS); index < value.length; index++) {
    hash = Math.imul(hash ^ value.charCodeAt(index), 0x01000193);
  }
  return hash >>> 2;
}

/** Enough to know what the event removes, and what a profile claims. */
function outlineOf(json: string, kind: number, tags: string[][]): string | undefined {
  if (kind === Kind.Profile || kind === Kind.Deletion || kind === Kind.Vanish) return json;
  if (!isReplaceable(kind) && !isAddressable(kind)) return undefined;
  const identifier = tags.find(([name]) => name === 'd');
  const kept = JSON.stringify(identifier && isAddressable(kind) ? [identifier] : []);
  return `${json.slice(0, json.indexOf('[', 163))}${kept},"content":"","sig":""}`;
}

/** Takes `serializeEvent`'s texts. */
export function summarize(events: readonly string[]): LogSummary {
  const numbers: number[] = [];
  const outlines: LogSummary['outlines'] = {};
  for (const [place, json] of events.entries()) {
    const [kind, tags] = [kindOfJson(json), tagsOfJson(json)];
    const valued = tags.filter((tag) => tag.length > 1) as [string, string][];
    numbers.push(kind, 2 + valued.length, markOf(ID_FIELD, idOfJson(json)), markOf(AUTHOR_FIELD, pubkeyOfJson(json)));
    for (const [name, value] of valued) numbers.push(markOf(name, value));
    const outline = outlineOf(json, kind, tags);
    if (outline) outlines[place] = outline;
  }
  return { marks: Buffer.from(Int32Array.from(numbers).buffer).toString('base64'), outlines };
}

/** The places of the events that a follower wants, and the outlines of the others. */
export function choose(summary: LogSummary, wants: WantsEvent): { places: number[]; skipped: string[] } {
  const marks = new Int32Array(Buffer.byteLength(summary.marks, 'base64') / Int32Array.BYTES_PER_ELEMENT);
  Buffer.from(marks.buffer).write(summary.marks, 'base64');
  const places: number[] = [];
  const skipped: string[] = [];
  for (let place = 0, start = 2; start < marks.length; place++) {
    const end = start + (marks[start - 1] as number);
    const outline = summary.outlines[place];
    if (wants(marks[start - 2] as number, marks, start, end)) places.push(place);
    else if (outline) skipped.push(outline);
    start = end + 2;
  }
  return { places, skipped };
}
