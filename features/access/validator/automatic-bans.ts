import { normalizeRange } from '../../../lib/limits/addresses.ts';
import { isHex, nowInSeconds } from '../../../lib/nostr/event.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import type { BanRequest } from '../bans.ts';
import { hasLapsed, localBanKey } from '../tables.ts';
import type { AccessContext } from './context.ts';
import { listing } from './list-methods.ts';
import { banLock, withLock } from './lock.ts';

export const OFFENDERS = 'access.offenders';

export interface Offender {
  bans: number;
  /** When the record is forgotten. */
  until: number;
}

const DAY = 86400;
const MEMORY = 7 * DAY;

/** Carries out `ban` of ../bans.ts. */
export async function imposeBan(context: AccessContext, request: BanRequest): Promise<void> {
  const { bus, editor, audit, rules, store } = context;
  const { target } = request;
  const isKey = 'pubkey' in target;
  const subject = isKey ? target.pubkey : normalizeRange(target.ip);
  if (subject === undefined || (isKey && !isHex(subject, 64)))
    throw new Refusal('invalid', 'a ban needs a key or an IP address');
  if (rules.isAdmin(subject)) return;
  const from = isKey ? target.from : undefined;
  const key = from === undefined ? subject : localBanKey(subject, from);
  const table = isKey ? 'bannedPubkeys' : 'blockedIps';

  await withLock(bus, banLock(key), async () => {
    const now = nowInSeconds();
    const stored = await editor.read(table, key);
    const current = stored && !hasLapsed(stored, now) ? stored : undefined;
    let seconds = request.seconds === undefined ? undefined : Math.max(1, Math.ceil(request.seconds));
    if (request.lengthen && seconds !== undefined) {
      // Several gateways may report one offence.
      if (current) return;
      const record = await store.state.get<Offender>(OFFENDERS, key);
      const bans = record && !hasLapsed(record, now) ? record.bans : 0;
      seconds = Math.max(seconds, Math.min(DAY, seconds * 4 ** bans));
      await store.state.put(OFFENDERS, [{ key, value: { bans: bans + 1, until: now + MEMORY } satisfies Offender }]);
    }
    if (current && (current.until ?? Number.POSITIVE_INFINITY) >= now + (seconds ?? Number.POSITIVE_INFINITY)) return;
    const reason = request.reason.slice(0, 1000);
    await editor.commit({ table, key, value: listing(reason, seconds) });
    const params = [subject, from === undefined ? reason : `${reason}; only from ${from}`, seconds];
    await audit.record(request.by, isKey ? 'banpubkey' : 'blockip', params);
  });
}
