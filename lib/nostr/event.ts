import { hash } from 'node:crypto';
import { wallClockNow } from '../clock.ts';
import { MAX_KIND } from './kinds.ts';
import { Refusal } from './refusal.ts';

export interface NostrEvent {
  id: string;
  pubkey: string;
  created_at: number;
  kind: number;
  tags: string[][];
  content: string;
  sig: string;
}

/** The stores keep `created_at` in 33 bits, which lasts until the year 2242. Events before 1970 are invalid. */
export const MAX_CREATED_AT = 2 ** 33 - 1;

const NOT_HEX = Uint8Array.from({ length: 256 }, (_, code) => (/[0-9a-f]/.test(String.fromCharCode(code)) ? 0 : 1));

export function isHex(value: unknown, length: number): value is string {
  if (typeof value !== 'string' || value.length !== length) return false;
  // No branch in the loop: a regular expression mispredicts one at every other character of a key.
  let faults = 0;
  for (let index = 0; index < length; index++) {
    const code = value.charCodeAt(index);
    faults |= (NOT_HEX[code & 0xff] as number) | (code >> 8);
  }
  return faults === 0;
}

export function isIntegerIn(value: unknown, min: number, max: number): value is number {
  return Number.isInteger(value) && (value as number) >= min && (value as number) <= max;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function nowInSeconds(): number {
  return Math.floor(wallClockNow() / 1000);
}

function isTagList(tags: unknown): tags is string[][] {
  if (!Array.isArray(tags)) return false;
  for (const tag of tags) {
    if (!Array.isArray(tag)) return false;
    for (const item of tag) if (typeof item !== 'string') return false;
  }
  return true;
}

/** Checks an event's shape and returns its seven fields in NIP-01's order. Checks neither id nor signature. */
export function parseEvent(value: unknown): NostrEvent {
  if (!isObject(value)) throw new Refusal('invalid', 'an event must be a JSON object');
  const { id, pubkey, created_at, kind, tags, content, sig } = value;
  if (!isHex(id, 64)) throw new Refusal('invalid', 'id must be 64 lowercase hex characters');
  if (!isHex(pubkey, 64)) throw new Refusal('invalid', 'pubkey must be 64 lowercase hex characters');
  if (!isIntegerIn(created_at, 0, MAX_CREATED_AT)) {
    throw new Refusal('invalid', 'created_at must be a Unix time in whole seconds');
  }
  if (!isIntegerIn(kind, 0, MAX_KIND)) throw new Refusal('invalid', `kind must be an integer from 0 to ${MAX_KIND}`);
  if (!isTagList(tags)) throw new Refusal('invalid', 'tags must be an array of arrays of strings');
  if (typeof content !== 'string') throw new Refusal('invalid', 'content must be a string');
  if (!isHex(sig, 128)) throw new Refusal('invalid', 'sig must be 128 lowercase hex characters');
  return { id, pubkey, created_at, kind, tags, content, sig };
}

/**
 * The one text form in which events are stored and sent. It has no line break and begins `{"id":"<id>"`.
 * `body` is `serializeBody(event)`, for callers that have it already.
 */
export function serializeEvent(event: NostrEvent, body: EventBody = serializeBody(event)): string {
  const { id, pubkey, created_at, kind, sig } = event;
  return `{"id":"${id}","pubkey":"${pubkey}","created_at":${created_at},"kind":${kind},"tags":${body.tags},"content":${body.content},"sig":"${sig}"}`;
}

/** The costly part of serializing, shared by the id and the stored form. */
export interface EventBody {
  tags: string;
  content: string;
}

export function serializeBody(event: Pick<NostrEvent, 'tags' | 'content'>): EventBody {
  return { tags: JSON.stringify(event.tags), content: JSON.stringify(event.content) };
}

/** These read a field from `serializeEvent`'s text without parsing it. */
export function idOfJson(json: string): string {
  return json.slice(7, 71);
}

export function pubkeyOfJson(json: string): string {
  return json.slice(83, 147);
}

export function createdAtOfJson(json: string): number {
  return integerAt(json, 162);
}

export function kindOfJson(json: string): number {
  return integerAt(json, json.indexOf(':', 163) + 1);
}

/** Parses only the tags. Inside them a quote is escaped or ends a string, so the key `content` cannot occur there. */
export function tagsOfJson(json: string): string[][] {
  const start = json.indexOf('[', 163);
  return JSON.parse(json.slice(start, json.indexOf(',"content":', start)));
}

/** Parses only the fields that come before the tags, and leaves the others empty. */
export function outlineOfJson(json: string): NostrEvent {
  return JSON.parse(`${json.slice(0, json.indexOf('[', 163))}[],"content":"","sig":""}`);
}

function integerAt(json: string, start: number): number {
  let value = 0;
  for (let index = start, digit = 0; digit >= 0 && digit <= 9; digit = json.charCodeAt(index++) - 48)
    value = value * 10 + digit;
  return value;
}

/** JSON.stringify writes rare control characters as \u00XX; NIP-01 wants them verbatim. Clients do either. */
function withLiteralControls(serialized: string): string {
  return serialized.replace(/\\(?:u(00[01][0-9a-f])|.)/g, (sequence, code?: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : sequence,
  );
}

export function hasValidId(event: NostrEvent, body: EventBody = serializeBody(event)): boolean {
  const serialized = `[0,"${event.pubkey}",${event.created_at},${event.kind},${body.tags},${body.content}]`;
  if (hash('sha256', serialized) === event.id) return true;
  return serialized.includes('\\u00') && hash('sha256', withLiteralControls(serialized)) === event.id;
}

/** The value of the first tag of this name. */
export function tagValue(event: Pick<NostrEvent, 'tags'>, name: string): string | undefined {
  for (const tag of event.tags) if (tag[0] === name) return tag[1];
  return undefined;
}

export function tagValues(event: Pick<NostrEvent, 'tags'>, name: string): string[] {
  const values: string[] = [];
  for (const tag of event.tags) if (tag[0] === name && tag[1] !== undefined) values.push(tag[1]);
  return values;
}

/** NIP-01's order: newest first, lowest id first on a tie. Of two versions of an address, the first one wins. */
export function newestFirst(
  a: Pick<NostrEvent, 'id' | 'created_at'>,
  b: Pick<NostrEvent, 'id' | 'created_at'>,
): number {
  return b.created_at - a.created_at || (a.id < b.id ? -1 : a.id > b.id ? 1 : 0);
}
