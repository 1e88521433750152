// A validator of an earlier version passes over a filter's `&` lists, and would call the wider result complete. It does
// refuse a procedure that it lacks, so a query with such a list travels as a call.
import { type Filter, hasAndList } from '../nostr/filter.ts';
import type { QueryMessage } from './messages.ts';

const READ = 'read';
const STILL_UPGRADING = 'error: the relay is being upgraded and cannot answer "&" filters yet, try again';

/** The name under which a procedure is called with these filters. */
export function procedureFor(name: string, filters: readonly Filter[]): string {
  return filters.some(hasAndList) ? andVariantOf(name) : name;
}

export function andVariantOf(name: string): string {
  return `${name}.and`;
}

export function wrapRead(read: Exclude<QueryMessage, { verb: 'CALL' }>): QueryMessage {
  return read.filters.some(hasAndList) ? { verb: 'CALL', name: andVariantOf(READ), params: read } : read;
}

export function unwrapRead(message: QueryMessage): QueryMessage {
  return message.verb === 'CALL' && message.name === andVariantOf(READ) ? (message.params as QueryMessage) : message;
}

/** An earlier validator's refusal becomes a reason to try again. */
export function reasonForClient(reason: string): string {
  return /^unsupported: no validator offers ".*\.and"$/.test(reason) ? STILL_UPGRADING : reason;
}
