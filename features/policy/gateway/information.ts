import type { RelayInformation } from '../../../lib/service/gateway-feature.ts';
import type { RuleSpec } from '../rule-spec.ts';

const RESTRICTING = [
  'read_only',
  'allow',
  'allow_listed',
  'web_of_trust',
  'nip05',
  'domain_users',
  'filters',
  'authenticated',
  'pow',
];

function bindsEveryClient({ action = 'reject', kinds, exceptKinds, origins, onlyIf, unless }: RuleSpec): boolean {
  return action === 'reject' && !kinds && !exceptKinds && !onlyIf && !unless && (origins?.includes('client') ?? true);
}

function restricts({ body, action = 'reject', origins }: RuleSpec): boolean {
  if (action !== 'reject' || origins?.includes('client') === false) return false;
  if ('type' in body) return RESTRICTING.includes(body.type);
  return body.combinator === 'any'
    ? body.rules.every(restricts)
    : body.combinator === 'all' && body.rules.some(restricts);
}

/** Adds to NIP-11 what a client can act on. A shadow rule is meant to stay unknown. */
export function describeRules(rules: readonly RuleSpec[], { limitation }: RelayInformation): void {
  if (rules.some(restricts)) limitation.restricted_writes = true;
  for (const { body } of rules.filter(bindsEveryClient)) {
    if (!('type' in body)) continue;
    if (body.type === 'pow')
      limitation.min_pow_difficulty = Math.max(Number(limitation.min_pow_difficulty ?? 0), body.options as number);
    if (body.type !== 'age') continue;
    const { past, future } = body.options as { past?: number; future?: number };
    for (const [field, limit] of Object.entries({ created_at_lower_limit: past, created_at_upper_limit: future })) {
      if (limit)
        limitation[field] = Math.min(Number(limitation[field] || Number.POSITIVE_INFINITY), Math.ceil(limit / 1000));
    }
  }
}
