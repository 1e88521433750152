// Converts between slots and OpenSearch documents. Only a slot that holds an event has the fields that filters match.

import type { NostrEvent } from '../../nostr/event.ts';
import { expiryOf } from '../../nostr/lifecycle.ts';
import { tokensInSteps, tokensOf } from '../../search/document.ts';
import { zapOf } from '../../search/zaps.ts';
import { runInSlices, type Steps } from '../../steps.ts';
import { digest } from '../digest.ts';
import type { EventRecord } from '../store.ts';
import type { Format } from './mappings.ts';
import { jsonIn, type SizedJson, sized } from './sizes.ts';
import type { Slot } from './slot.ts';
import type { SlotName } from './slot-name.ts';
import { targetOfVote, votesOf } from './votes.ts';

export interface SlotDocument extends Pick<Slot, 'newest' | 'tombstone'>, SizedJson {
  votes?: string[];
}

const PLAIN_NAME = /^[\w-]{1,32}$/;
const PLAIN_VALUE = /^[!-~]*$/;
/** 132 bits. Tags are most of a follow list, and compressing the source is the costliest part of indexing. */
const HASH_LENGTH = 22;

/** One term for a tag's name and value. Whatever is long, or could be split or mangled, is hashed. */
export function tagTerm(name: string, value: string): string {
  const isPlain = PLAIN_NAME.test(name) && PLAIN_VALUE.test(value);
  const term = isPlain ? `${name}:${value}` : JSON.stringify([name, value]);
  return isPlain && term.length <= HASH_LENGTH ? term : digest(term).slice(0, HASH_LENGTH);
}

/** The first 52 bits of an id, which break a tie in time far more cheaply than the id does. */
export function idStart(id: string): number {
  return Number.parseInt(id.slice(0, 13), 16);
}

function tagTerms(tags: NostrEvent['tags']): string {
  let terms = '';
  for (const [name, value] of tags) {
    if (name !== undefined && value !== undefined) terms += `${tagTerm(name, value)} `;
  }
  return terms;
}

const TAGS_PER_STEP = 500;
const preparedTags = new WeakMap<NostrEvent, string>();

function* tagTermsInSteps({ tags }: NostrEvent): Steps<string> {
  let terms = '';
  for (let start = 0; start < tags.length; start += TAGS_PER_STEP) {
    terms += tagTerms(tags.slice(start, start + TAGS_PER_STEP));
    yield;
  }
  return terms;
}

const LONG_EVENT = 16 * 1024;
const preparedTokens = new WeakMap<NostrEvent, string>();

/** Splits long texts, and hashes long lists of tags, ahead of `toDocument`, with pauses in which the worker's other batches go on. */
export async function prepareLongTexts(records: readonly EventRecord[]): Promise<void> {
  for (const { event, json } of records) {
    if (event.tags.length > 4 * TAGS_PER_STEP) preparedTags.set(event, await runInSlices(tagTermsInSteps(event)));
    if (json.length > LONG_EVENT) preparedTokens.set(event, (await runInSlices(tokensInSteps(event))).join(' '));
  }
}

function eventFields({ event, json }: EventRecord, name: SlotName, format: Format): object {
  const { id, pubkey, kind, created_at } = event;
  const votes = votesOf(event);
  return {
    id,
    id_start: idStart(id),
    pubkey,
    kind,
    created_at,
    tags: (preparedTags.get(event) ?? tagTerms(event.tags)) || undefined,
    expires_at: expiryOf(event),
    tokens: (preparedTokens.get(event) ?? tokensOf(event).join(' ')) || undefined,
    address_key: name.kind === undefined ? undefined : name.key,
    targets: votes.map(targetOfVote).join(' ') || undefined,
    votes: votes.length > 0 ? votes : undefined,
    zap_sender: zapOf(event)?.sender,
    ...sized(json, format),
  };
}

/** Marks a slot with no event, version or tombstone in it. Upkeep deletes it after counting its withdrawn votes. */
export function vacantField(format: Format): string {
  return format === 1 ? 'husk' : 'vacant';
}

export function toDocument(name: SlotName, { record, newest, tombstone, withdrawn }: Slot, format: Format): object {
  const isVacant = !(newest || tombstone);
  const fields = record
    ? eventFields(record, name, format)
    : { votes: withdrawn, [vacantField(format)]: isVacant || undefined };
  return newest || tombstone ? { ...fields, newest, tombstone, tombstone_key: tombstone && name.key } : fields;
}

export function toRecord(json: string): EventRecord {
  return { event: JSON.parse(json) as NostrEvent, json };
}

export function toSlot(document: SlotDocument): Slot {
  const { newest, tombstone, votes } = document;
  const json = jsonIn(document);
  return { newest, tombstone, ...(json === undefined ? { withdrawn: votes } : { record: toRecord(json) }) };
}
