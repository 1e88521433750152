// An event's JSON is kept in one of three fields, by its size. A search asks only for the fields that it could
// afford if every hit had them, so no result is ever larger than expected.
import type { Format } from './mappings.ts';
import { pack, unpack } from './packing.ts';

const SMALL = 4096;
const MEDIUM = 32_768;
/** The default limit on a message. */
const LARGE = 524_288;
/** The most that one search, or one look-up of slots, may return. */
export const AFFORDABLE = 40_000_000;

/** How many hits one request may ask for. */
export const MAX_HITS = Math.floor(AFFORDABLE / SMALL);
export const MAX_LARGE_HITS = Math.floor(AFFORDABLE / LARGE);

/** Which of the three fields a search asks for: the named one and those for smaller events. */
export type SizeClass = typeof SMALL | typeof MEDIUM | typeof LARGE;
export const ANY_SIZE: SizeClass = LARGE;

/** Format 1 has the text in the `json` fields, and format 2 has it packed, as base64, in the `bytes` fields. */
export interface SizedJson {
  json?: string;
  medium_json?: string;
  large_json?: string;
  bytes?: string;
  medium_bytes?: string;
  large_bytes?: string;
  /** The length, unless it is small. */
  size?: number;
}

export function sized(json: string, format: Format): SizedJson {
  if (format === 1) {
    const size = json.length;
    if (size <= SMALL) return { json };
    return size <= MEDIUM ? { medium_json: json, size } : { large_json: json, size };
  }
  const utf8 = Buffer.from(json);
  const [bytes, size] = [pack(utf8).toString('base64'), utf8.length];
  if (size <= SMALL) return { bytes };
  return size <= MEDIUM ? { medium_bytes: bytes, size } : { large_bytes: bytes, size };
}

/** From a document's source, in either format. */
export function jsonIn(source: SizedJson): string | undefined {
  const base64 = source.bytes ?? source.medium_bytes ?? source.large_bytes;
  if (base64 !== undefined) return unpack(base64).toString();
  return source.json ?? source.medium_json ?? source.large_json;
}

export function sizeClassFor(hits: number): SizeClass {
  if (hits <= MAX_LARGE_HITS) return LARGE;
  return hits * MEDIUM <= AFFORDABLE ? MEDIUM : SMALL;
}

/** The part of a search's body that says what each hit brings. */
export function fieldsFor(sizeClass: SizeClass, format: Format): object {
  const name = format === 1 ? 'json' : 'bytes';
  const fields = [name];
  if (sizeClass >= MEDIUM) fields.push(`medium_${name}`);
  fields.push(sizeClass === LARGE ? `large_${name}` : 'size');
  return format === 1 ? { _source: fields } : { stored_fields: '_none_', docvalue_fields: fields };
}

export interface JsonHit {
  _source?: SizedJson;
  fields?: { [Field in keyof SizedJson]: [SizedJson[Field] & {}] };
}

/** The event, or only its size where it is larger than the search asked for. */
export function eventOrSizeIn({ _source, fields }: JsonHit): Buffer | number {
  const base64 = (fields?.bytes ?? fields?.medium_bytes ?? fields?.large_bytes)?.[0];
  if (base64 !== undefined) return unpack(base64);
  const json = _source && jsonIn(_source);
  if (json !== undefined) return Buffer.from(json);
  const size = fields?.size?.[0] ?? _source?.size;
  if (size === undefined) throw new Error('an OpenSearch hit holds no event');
  return size;
}
