import { npubEncode } from 'nostr-tools/nip19';
import { type NostrEvent, tagValues } from '../../../lib/nostr/event.ts';
import { toEventId, toPubkey } from '../../../lib/nostr/names.ts';
import { readingsOf } from '../readings.ts';
import { ExpressionError, type Token } from './tokens.ts';

export type Value = string | number;

export interface Facts {
  event: NostrEvent;
  referencedCreatedAt(): number | undefined;
}

export interface Field {
  type: 'number' | 'string';
  /** None where the event lacks the field, and several for a repeated tag or for content with JSON's escapes. */
  values(facts: Facts): Value[];
  /** In place of "has a value", since a tag such as `["-"]` has none. */
  exists?(facts: Facts): boolean;
  /** Respells a literal as the event would spell it. Undefined for one that could never be equal. */
  literal?: { expected: string; read(text: string): string | undefined };
}

function toNpub(text: string): string | undefined {
  const key = toPubkey(text);
  return key && npubEncode(key);
}

function countCharacters(text: string): number {
  let count = 0;
  for (const _ of text) count++;
  return count;
}

const KEY = 'a public key in hex or npub form';
const ID = 'an event id in hex, note or nevent form';

const FIELDS = new Map<string, Field>([
  ['id', { type: 'string', values: ({ event }) => [event.id], literal: { expected: ID, read: toEventId } }],
  ['pubkey', { type: 'string', values: ({ event }) => [event.pubkey], literal: { expected: KEY, read: toPubkey } }],
  [
    'npub',
    { type: 'string', values: ({ event }) => [npubEncode(event.pubkey)], literal: { expected: KEY, read: toNpub } },
  ],
  ['kind', { type: 'number', values: ({ event }) => [event.kind] }],
  ['created_at', { type: 'number', values: ({ event }) => [event.created_at] }],
  ['content', { type: 'string', values: ({ event }) => readingsOf(event.content) }],
  ['content_length', { type: 'number', values: ({ event }) => [countCharacters(event.content)] }],
  ['referenced_created_at', { type: 'number', values: (facts) => [facts.referencedCreatedAt() ?? []].flat() }],
]);

const TAG_LITERALS = new Map<string, Field['literal']>([
  ['p', { expected: KEY, read: (text) => toPubkey(text) ?? text }],
  ['e', { expected: ID, read: (text) => toEventId(text) ?? text }],
]);

export function fieldOf({ text, position }: Token): Field {
  const [, inner, part = '.value'] = /^tag\[(.*)\](\.\w*)?$/is.exec(text) ?? [];
  if (inner === undefined) {
    const field = FIELDS.get(text.toLowerCase());
    if (field) return field;
    throw new ExpressionError(`unknown field; known: ${[...FIELDS.keys()].join(', ')}, tag[x]`, position);
  }
  const name = inner.trim().replace(/^(["'])(.*)\1$/s, '$2');
  if (name === '') throw new ExpressionError('expected a tag name, as in tag[p]', position + 4);
  const count = ({ event }: Facts): number => event.tags.reduce((sum, tag) => sum + Number(tag[0] === name), 0);
  const exists = (facts: Facts): boolean => count(facts) > 0;
  if (part.toLowerCase() === '.count') return { type: 'number', values: (facts) => [count(facts)], exists };
  if (part.toLowerCase() !== '.value')
    throw new ExpressionError('expected .count or .value', position + inner.length + 5);
  return { type: 'string', values: ({ event }) => tagValues(event, name), exists, literal: TAG_LITERALS.get(name) };
}
