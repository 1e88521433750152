// A rule in words, so that its writer can see whether it says what they meant.
import type { RuleSpec } from '../rule-spec.ts';
import { POLICY_TYPES } from '../rules/index.ts';
import type { KindRange } from '../values.ts';
import { kindsIn, listed, timeSpan } from '../wording.ts';

const COMBINATORS = {
  all: 'objects if any of these does:',
  any: 'objects unless one of these accepts:',
  not: 'objects to what this accepts:',
};

const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
/** Marks where each of several rules begins. */
const asItem = ([first, ...rest]: readonly string[]): string[] => [`- ${first}`, ...indented(rest)];

function describeCondition(word: string, condition: RuleSpec): string[] {
  const { body } = condition;
  const negated = 'combinator' in body && body.combinator === 'not' ? body.rules[0]?.body : undefined;
  // That is how a condition is kept which was written as an expression.
  if (negated && 'type' in negated && negated.type === 'expression') return [`${word} where ${negated.options}`];
  return [`${word} where this accepts:`, ...asItem(describeRule(condition))];
}

export function describeRule(rule: RuleSpec): string[] {
  const { body, exceptKinds, onlyIf, unless, strikes } = rule;
  const type = 'type' in body ? POLICY_TYPES.get(body.type) : undefined;
  const { origins = type?.origins, kinds = type?.kinds?.map((kind): KindRange => [kind, kind]) } = rule;
  const lines =
    'type' in body
      ? [`objects to ${type?.describe(body.options)}`]
      : [COMBINATORS[body.combinator], ...body.rules.flatMap((inner) => asItem(describeRule(inner)))];
  if (kinds) lines.push(`only for kinds ${kindsIn(kinds)}`);
  if (exceptKinds) lines.push(`not for kinds ${kindsIn(exceptKinds)}`);
  if (origins) lines.push(`only from ${listed(origins)}`);
  if (onlyIf) lines.push(...describeCondition('only', onlyIf));
  if (unless) lines.push(...describeCondition('not', unless));
  if (strikes) {
    const { by, limit, within, ban } = strikes;
    lines.push(
      `bans the ${by === 'ip' ? 'address' : 'key'} for ${timeSpan(ban)} after ${limit} in ${timeSpan(within)}`,
    );
  }
  return lines;
}
