import { setImmediate as nextTurn } from 'node:timers/promises';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import type { ValidatorContext } from '../../../lib/service/validator-feature.ts';
import { accessOf } from '../../access/public.ts';
import { parseExpression } from '../expression/parser.ts';
import { checkExpression } from '../rules/expression.ts';
import { queryEvents } from '../store-query.ts';
import { targetIdOf } from '../target.ts';

const MAX_SHOWN = 50;

export function check(source: string): { valid: boolean; error?: string; position?: number } {
  const fault = checkExpression(source);
  return fault ? { valid: false, error: fault.message, position: fault.position } : { valid: true };
}

export function requireValid(source: string): void {
  const fault = checkExpression(source);
  if (fault) throw new Refusal('invalid', `at character ${fault.position + 1}: ${fault.message}`);
}

/** Tries an expression on the newest events that anyone may read. */
export async function preview(
  context: ValidatorContext,
  source: string,
  limit: number,
): Promise<{ scanned: number; matched: number; events: NostrEvent[] }> {
  requireValid(source);
  const test = parseExpression(source);
  const recent = await queryEvents(context.store, [{ limit }], (await accessOf(context)).rules.visibilityFor([]));
  const ids = /referenced_created_at/i.test(source)
    ? [...new Set(recent.flatMap((event) => targetIdOf(event) ?? []))]
    : [];
  const targets = ids.length > 0 ? await queryEvents(context.store, [{ ids, limit: ids.length }]) : [];
  const times = new Map(targets.map(({ id, created_at }) => [id, created_at]));
  const matches: NostrEvent[] = [];
  for (const [index, event] of recent.entries()) {
    if (index % 20 === 0) await nextTurn();
    if (test({ event, referencedCreatedAt: () => times.get(targetIdOf(event) ?? '') })) matches.push(event);
  }
  return { scanned: recent.length, matched: matches.length, events: matches.slice(0, MAX_SHOWN) };
}
