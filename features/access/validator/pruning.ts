// Removes the records that have run out, so that no collection grows without end.

import type { StoreContext } from '../../../lib/service/context.ts';
import type { StateStore } from '../../../lib/store/store.ts';
import { JOURNAL, journalHead } from '../journal.ts';
import { NIP98_WINDOW } from '../management.ts';
import { type Ban, collectionOf, hasLapsed, sortable } from '../tables.ts';
import { AUDIT } from './audit-log.ts';
import { OFFENDERS } from './automatic-bans.ts';
import { CLAIMS, INVITES } from './invites.ts';
import { banLock, withLock } from './lock.ts';
import { SEEN_CALLS } from './replay-guard.ts';
import { SESSIONS } from './sessions.ts';

const PAGE = 1000;
const DAY = 86400;
const JOURNAL_LENGTH = 1000;

/** For collections whose keys begin with a number. */
async function deleteBelow(state: StateStore, collection: string, bound: number): Promise<void> {
  const first = sortable(Math.max(0, bound));
  for (;;) {
    const keys = (await state.list(collection, { limit: PAGE })).map(({ key }) => key).filter((key) => key < first);
    if (keys.length > 0) await state.delete(collection, keys);
    if (keys.length < PAGE) return;
  }
}

async function* lapsedKeys(state: StateStore, collection: string, time: number): AsyncGenerator<string[]> {
  for (let after: string | undefined; ; ) {
    const page = await state.list<{ until?: number }>(collection, { after, limit: PAGE });
    const keys = page.filter(({ value }) => hasLapsed(value, time)).map(({ key }) => key);
    if (keys.length > 0) yield keys;
    if (page.length < PAGE) return;
    after = page.at(-1)?.key;
  }
}

/** Workers drop lapsed bans by themselves, so the journal need not hear of this. */
async function deleteLapsedBans(
  { bus, store: { state } }: StoreContext,
  collection: string,
  time: number,
): Promise<void> {
  for await (const keys of lapsedKeys(state, collection, time)) {
    for (const key of keys) {
      await withLock(bus, banLock(key), async () => {
        if (hasLapsed((await state.get<Ban>(collection, key)) ?? {}, time)) await state.delete(collection, [key]);
      });
    }
  }
}

export async function prune(context: StoreContext, now: number): Promise<void> {
  const { state } = context.store;
  await deleteBelow(state, JOURNAL, (await journalHead(state)) - JOURNAL_LENGTH);
  // Far past the window, so that a gateway whose clock is behind cannot accept a forgotten header.
  await deleteBelow(state, SEEN_CALLS, (now - 10 * NIP98_WINDOW) * 1000);
  await deleteBelow(state, SESSIONS, now * 1000);
  await deleteBelow(state, AUDIT, (now - context.config.AUDIT_LOG_DAYS * DAY) * 1000);
  // The day's delay lets a late user of an invite be told that it expired.
  for (const collection of [OFFENDERS, INVITES, CLAIMS]) {
    for await (const keys of lapsedKeys(state, collection, now - DAY)) await state.delete(collection, keys);
  }
  for (const table of ['bannedPubkeys', 'blockedIps'] as const)
    await deleteLapsedBans(context, collectionOf(table), now - DAY);
}
