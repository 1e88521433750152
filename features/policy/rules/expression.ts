import { z } from 'zod';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { parseExpression, type Test } from '../expression/parser.ts';
import { ExpressionError } from '../expression/tokens.ts';
import { after, definePolicy, type Eventually, type PolicyHost, reject } from '../policy.ts';
import { findEvent, targetIdOf } from '../target.ts';

export function checkExpression(source: string): ExpressionError | undefined {
  try {
    parseExpression(source);
    return undefined;
  } catch (error) {
    if (error instanceof ExpressionError) return error;
    throw error;
  }
}

/** Reads the store only where the outcome turns on `referenced_created_at`. */
export function evaluate(test: Test, event: NostrEvent, host: Pick<PolicyHost, 'query'>): Eventually<boolean> {
  let targetId: string | undefined;
  const matched = test({
    event,
    referencedCreatedAt(): undefined {
      targetId = targetIdOf(event);
    },
  });
  if (targetId === undefined) return matched;
  return findEvent(host, targetId).then((target) => test({ event, referencedCreatedAt: () => target?.created_at }));
}

export const expression = definePolicy({
  options: z.string({ error: 'expected an expression, such as kind == 1' }).superRefine((source, context) => {
    const error = checkExpression(source);
    if (error) context.addIssue({ code: 'custom', message: error.message, params: { position: error.position } });
  }),
  describe: (source) => `events where ${source}`,
  create(source, host) {
    const test = parseExpression(source);
    const objection = reject('this event matches a rule of this relay');
    return { judge: (event) => after(evaluate(test, event, host), (matched) => (matched ? objection : 'accept')) };
  },
});
