// Turns a rule's description into a function.
import type { Source } from '../../lib/bus/messages.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { all, any, type Judge, not, onlyIf } from './combinators.ts';
import { Deadline } from './deadline.ts';
import {
  after,
  asReason,
  attempt,
  type Decision,
  isObjection,
  messageOf,
  type Objection,
  type Policy,
  type PolicyHost,
  reject,
} from './policy.ts';
import { type PolicyFile, rulesWithin } from './policy-file.ts';
import type { LeafSpec, RuleSpec } from './rule-spec.ts';
import { POLICY_TYPES } from './rules/index.ts';
import type { RunningSet } from './running-set.ts';
import { hasKind } from './values.ts';

export type Outcome = 'accept' | 'reject' | 'shadow' | 'log' | 'error';

/** Hears what each named rule made of each event that it applied to. `detail` is the reason, or the failure. */
export type Observer = (rule: string, outcome: Outcome, event: NostrEvent, source: Source, detail: string) => void;

export interface CompiledRule {
  name: string;
  /** Never throws. */
  judge: Judge;
}

/** A failure inside a rule that says `on_error: reject`, which no outer `pass` overrides. */
class FinalFailure extends Error {}

export async function startRules(
  file: PolicyFile,
  running: RunningSet<Policy>,
  host: PolicyHost,
  observe: Observer,
): Promise<CompiledRule[]> {
  const policyOf = await running.replace(
    file,
    file.rules.flatMap((rule) => [...rulesWithin(rule)]),
    ({ type, options }, placement) => {
      return POLICY_TYPES.get(type)?.create(options, host, placement) as Policy;
    },
  );
  return file.rules.map((rule) => compileRule(rule, policyOf, observe));
}

export function compileRule(top: RuleSpec, policyOf: (leaf: LeafSpec) => Policy, observe: Observer): CompiledRule {
  const topName = top.name ?? '';

  function compile(rule: RuleSpec): Judge {
    let judge = bodyOf(rule);
    if (rule.unless) judge = onlyIf(compile(rule.unless), false, judge);
    if (rule.onlyIf) judge = onlyIf(compile(rule.onlyIf), true, judge);
    const type = 'type' in rule.body ? POLICY_TYPES.get(rule.body.type) : undefined;
    const { exceptKinds = [], origins = type?.origins, kinds = type?.kinds?.map((kind) => [kind, kind]) } = rule;
    return (event, source) => {
      if ((kinds && !hasKind(kinds, event.kind)) || hasKind(exceptKinds, event.kind)) return 'skip';
      if (origins && !origins.includes(source.origin)) return 'skip';
      return attempt(
        () => after(judge(event, source), (decision) => conclude(rule, decision, event, source)),
        (error) => recover(rule, error, event, source),
      );
    };
  }

  function bodyOf({ body, timeout }: RuleSpec): Judge {
    if ('combinator' in body) {
      const judges = body.rules.map(compile);
      return body.combinator === 'any' ? any(judges) : body.combinator === 'all' ? all(judges) : not(all(judges));
    }
    const [policy, deadline] = [policyOf(body), new Deadline(timeout)];
    return (event, source) => deadline.run((signal) => policy.judge(event, source, signal), source.address);
  }

  function conclude(rule: RuleSpec, decision: Decision, event: NostrEvent, source: Source): Decision {
    const { name, action, message, strikes } = rule;
    if (!isObjection(decision)) {
      if (name && decision === 'accept') observe(name, decision, event, source, '');
      // A rule that only logs must not let an event through an `any` either.
      return action === 'log' ? 'skip' : decision;
    }
    const reason = message ? asReason(message, decision.reason.split(':')[0]) : decision.reason;
    if (action === 'log') {
      observe(name ?? topName, action, event, source, reason);
      return 'skip';
    }
    const objection: Objection = {
      ...decision,
      reason,
      action: action ?? decision.action,
      rule: decision.rule ?? name,
    };
    if (strikes) objection.strikes = [...(decision.strikes ?? []), { rule: name ?? topName, options: strikes }];
    if (name) observe(name, objection.action, event, source, reason);
    return objection;
  }

  /** A failure travels outward as an exception, so that `not` cannot turn it into an acceptance. */
  function recover(rule: RuleSpec, error: unknown, event: NostrEvent, source: Source): Decision {
    const passes = rule.action === 'log' || (rule.onError === 'pass' && !(error instanceof FinalFailure));
    if (rule.name || passes) observe(rule.name ?? topName, 'error', event, source, messageOf(error));
    if (passes) return 'skip';
    if (rule !== top) throw rule.onError === 'reject' ? new FinalFailure(messageOf(error)) : error;
    return { ...reject('the relay could not check this event, try again', 'error'), rule: topName, failed: true };
  }

  return { name: topName, judge: compile(top) };
}
