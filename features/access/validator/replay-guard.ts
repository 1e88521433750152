import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow, wallClockNow } from '../../../lib/clock.ts';
import type { ManagementAnswer } from '../management.ts';
import { sortable } from '../tables.ts';
import type { AuditEntry } from './audit-log.ts';
import type { AccessContext } from './context.ts';

export const SEEN_CALLS = 'access.seenCalls';

export interface Outcome {
  answer: ManagementAnswer;
  entry?: AuditEntry;
}

type Seen = Outcome & { doneAt: number };

const REPEAT_WINDOW = 2000;
const MAX_WAIT = 8000;
const REPLAYED: ManagementAnswer = {
  unauthorized: true,
  error: 'this Authorization header has been used; sign a new one',
};

/**
 * Runs a signed change once, on whichever worker gets it first. The key is the signature: two honest calls in one
 * second share their event id, but most signers give each its own signature. For signers that do not, a prompt
 * repeat gets the first answer, unless an admin has changed something since, which could make that answer untrue.
 */
export async function runOnce(
  { store: { state }, audit, rules }: AccessContext,
  { signature, signedAt }: { signature: string; signedAt: number },
  run: () => Promise<Outcome>,
): Promise<ManagementAnswer> {
  const key = `${sortable(signedAt * 1000)}-${signature}`;
  const arrivedAt = wallClockNow();
  if (await state.create(SEEN_CALLS, key, {})) {
    const outcome = await run();
    await state.put(SEEN_CALLS, [{ key, value: { ...outcome, doneAt: wallClockNow() } satisfies Seen }]);
    return outcome.answer;
  }
  for (const deadline = monotonicNow() + MAX_WAIT; monotonicNow() < deadline; await sleep(50)) {
    const { answer, entry, doneAt = 0 } = (await state.get<Partial<Seen>>(SEEN_CALLS, key)) ?? {};
    if (!answer) continue;
    // A call that seems to have ended after this one gave up on it shows that a clock was set back.
    if (arrivedAt - doneAt > REPEAT_WINDOW || doneAt - arrivedAt > MAX_WAIT) return REPLAYED;
    const later = entry ? await audit.list({ after: entry.id, limit: 1000 }) : [];
    return later.some((other) => rules.isAdmin(other.by) && callOf(other) !== callOf(entry)) ? REPLAYED : answer;
  }
  return { error: 'error: this call was begun before and its outcome is unknown; check, then sign a new one' };
}

function callOf(entry?: AuditEntry): string {
  return JSON.stringify([entry?.method, entry?.params]);
}
