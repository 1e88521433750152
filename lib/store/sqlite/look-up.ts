// One event by id, the commonest query, in one statement. A transaction and a plan would cost more than the read.

import { monotonicNow } from '../../clock.ts';
import { idOfJson, kindOfJson, pubkeyOfJson } from '../../nostr/event.ts';
import { type Filter, onlyIdsOf } from '../../nostr/filter.ts';
import type { QueryResult, ReadOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { shortOf } from './keys.ts';
import { BODY, type Body, unpack } from './packing.ts';

/** NULL while a vanished key's events are being removed. */
const BY_ID = `SELECT iif(EXISTS (SELECT 1 FROM purges), NULL, ${BODY}) FROM events e INDEXED BY by_ref
  WHERE ref = ? AND (expires IS NULL OR expires > ?)`;

/** Undefined where the general path must decide: for any other query, and for an event that may be hidden. */
export function lookUp(db: Connection, filters: readonly Filter[], options: ReadOptions): QueryResult | undefined {
  const ids = onlyIdsOf(filters);
  const id = ids?.length === 1 ? ids[0] : undefined;
  if (id === undefined || filters[0]?.limit === 0 || monotonicNow() >= options.deadline) return undefined;
  const body = db.unlessLocked(() => db.value<Body | null>(BY_ID, shortOf(id), options.now));
  if (!body) return undefined;
  const json = unpack(body);
  const { bannedAuthors, bannedIds, privateKinds } = options.visibility;
  const mayBeHidden =
    privateKinds.includes(kindOfJson(json)) || bannedIds.has(id) || bannedAuthors.has(pubkeyOfJson(json));
  return idOfJson(json) === id && !mayBeHidden ? { events: [json], more: false } : undefined;
}
