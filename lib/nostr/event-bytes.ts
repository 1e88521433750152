// Reads fields from the UTF-8 of `serializeEvent`'s text, so that a result can go from store to socket undecoded.
import { createdAtOfJson, idOfJson, kindOfJson } from './event.ts';

/** `serializeEvent`'s text, or its UTF-8. */
export type EventJson = string | Buffer;

const TIME_START = 162;
const COLON = 0x3a;
const ZERO = 0x30;

function integerAt(bytes: Buffer, start: number): number {
  let value = 0;
  for (let index = start, digit = 0; digit >= 0 && digit <= 9; digit = (bytes[index++] as number) - ZERO) {
    value = value * 10 + digit;
  }
  return value;
}

export function idOf(json: EventJson): string {
  return typeof json === 'string' ? idOfJson(json) : json.toString('latin1', 7, 71);
}

export function pubkeyOf(bytes: Buffer): string {
  return bytes.toString('latin1', 83, 147);
}

export function createdAtOf(json: EventJson): number {
  return typeof json === 'string' ? createdAtOfJson(json) : integerAt(json, TIME_START);
}

export function kindOf(json: EventJson): number {
  if (typeof json === 'string') return kindOfJson(json);
  let index = TIME_START;
  while (index < json.length && json[index] !== COLON) index++;
  return integerAt(json, index + 1);
}

/** NIP-01's order. The text begins with the id, so it breaks a tie as the id does. */
export function newestBytesFirst(a: Buffer, b: Buffer): number {
  return integerAt(b, TIME_START) - integerAt(a, TIME_START) || a.compare(b);
}
