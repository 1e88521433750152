// Reads the `rules` of a policy file into plain descriptions. Nothing is started here.
import { hash } from 'node:crypto';
import { z } from 'zod';
import type { Source } from '../../lib/bus/messages.ts';
import { isObject } from '../../lib/nostr/event.ts';
import type { StrikeOptions } from './policy.ts';
import { POLICY_TYPES } from './rules/index.ts';
import {
  DAY,
  duration,
  filledList,
  flag,
  HOUR,
  integer,
  type KindRange,
  kindRange,
  MINUTE,
  oneOf,
  options,
  scalar,
  text,
  timeout,
} from './values.ts';
import type { Path, YamlSource } from './yaml-source.ts';

export interface LeafSpec {
  type: string;
  options: unknown;
  /** Changes exactly when the policy must be made anew, so a reload keeps the counts and processes of the rest. */
  key: string;
}

export interface RuleSpec {
  /** Always set at the top level. */
  name?: string;
  line: number;
  body: LeafSpec | { combinator: 'all' | 'any' | 'not'; rules: RuleSpec[] };
  timeout: number;
  onError?: OnError;
  action?: 'reject' | 'shadow' | 'log';
  message?: string;
  kinds?: KindRange[];
  exceptKinds?: KindRange[];
  origins?: Source['origin'][];
  onlyIf?: RuleSpec;
  unless?: RuleSpec;
  strikes?: StrikeOptions;
}

export type OnError = 'reject' | 'pass';
export const onError = oneOf<OnError>('reject', 'pass');

/** Each name is a metric label. */
const MAX_RULES = 1000;
const COMBINATORS = ['all', 'any', 'not'] as const;

const modifiers = z.object({
  // Names with a colon are left to stored rules.
  name: scalar(
    'a name of up to 64 letters, digits, spaces and . _ -',
    (value) => /^[\p{L}\p{M}\p{N} ._-]{1,64}$/u.exec(value)?.[0],
  ).optional(),
  enabled: flag.default(true),
  action: oneOf('reject', 'shadow', 'log').optional(),
  message: text.optional(),
  kinds: filledList(kindRange).optional(),
  except_kinds: filledList(kindRange).optional(),
  origins: filledList(oneOf('client', 'import', 'sync', 'mirror', 'backfill')).optional(),
  timeout: timeout.optional(),
  on_error: onError.optional(),
  strikes: options(null, {
    by: oneOf('pubkey', 'ip').default('pubkey'),
    limit: integer(1, 50).default(3),
    within: duration.refine((value) => value <= 30 * DAY, 'expected at most 30d').default(10 * MINUTE),
    ban: duration.default(HOUR),
    permanent_after: z
      .union([oneOf('never').transform(() => Number.POSITIVE_INFINITY), integer(0)], {
        error: 'expected a number of temporary bans, or never',
      })
      .default(3),
    forget_after: duration.default(30 * DAY),
  }).optional(),
});
const MODIFIERS = [...Object.keys(modifiers.shape), 'only_if', 'unless'];
const POLICIES = [...COMBINATORS, ...POLICY_TYPES.keys()];

interface Scope {
  /** The nearest name. */
  owner: string;
  timeout: number;
}

export class RuleReader {
  private readonly source: YamlSource;
  private readonly names = new Set<string>();
  private readonly keys = new Set<string>();

  constructor(source: YamlSource) {
    this.source = source;
  }

  /** Problems go to the source. Rules that are switched off are checked, and left out. */
  readAll(values: unknown[], defaults: { timeout: number; on_error: OnError }): RuleSpec[] {
    const rules = values.flatMap(
      (value, index) => this.read(value, ['rules', index], { owner: '', timeout: defaults.timeout }) ?? [],
    );
    for (const rule of rules) {
      rule.name ??= unique('type' in rule.body ? rule.body.type : rule.body.combinator, this.names);
      rule.onError ??= defaults.on_error;
    }
    if (this.names.size > MAX_RULES) this.source.complain(['rules'], `expected ${MAX_RULES} named rules at most`);
    return rules;
  }

  private read(value: unknown, path: Path, outer: Scope): RuleSpec | undefined {
    const type = this.policyIn(value, path);
    if (!isObject(value) || type === undefined) return undefined;
    const given = this.source.read(modifiers, value, path);
    const { name, action, message, kinds, origins, strikes } = given ?? {};
    if (name && this.names.has(name)) this.source.complain([...path, 'name'], 'another rule has this name');
    if (name) this.names.add(name);
    const scope = { owner: name ?? outer.owner, timeout: given?.timeout ?? outer.timeout };
    const body = this.body(type, value[type], [...path, type], scope);
    const [onlyIf, unless] = ['only_if', 'unless'].map((key) => this.condition(value[key], [...path, key], scope));
    if (!body || !given?.enabled) return undefined;
    const settings = {
      action,
      message,
      kinds,
      origins,
      strikes,
      exceptKinds: given.except_kinds,
      onError: given.on_error,
    };
    return { name, line: this.source.lineOf(path), body, timeout: scope.timeout, onlyIf, unless, ...settings };
  }

  private policyIn(value: unknown, path: Path): string | undefined {
    const keys = isObject(value) ? Object.keys(value).filter((key) => !MODIFIERS.includes(key)) : [];
    const [type, second] = keys.filter((key) => POLICIES.includes(key));
    for (const key of keys.filter((one) => !POLICIES.includes(one))) {
      const known = type
        ? `beside ${type} may stand ${MODIFIERS.join(', ')}`
        : `the policies are ${POLICIES.join(', ')}`;
      this.source.complain([...path, key], `unknown key; ${known}`);
    }
    if (keys.length === 0) this.source.complain(path, 'expected a rule with a policy, such as `keyword: [spam]`');
    if (second)
      this.source.complain([...path, second], `this rule has ${type} already; start another with "-", or use all`);
    return type;
  }

  private body(type: string, value: unknown, path: Path, scope: Scope): RuleSpec['body'] | undefined {
    const combinator = COMBINATORS.find((known) => known === type);
    if (combinator === 'not') return { combinator, rules: [this.read(value, path, scope) ?? []].flat() };
    if (combinator) {
      const parts = this.source.read(filledList(z.unknown()), value, path) ?? [];
      return { combinator, rules: parts.flatMap((part, index) => this.read(part, [...path, index], scope) ?? []) };
    }
    const read = this.source.read(POLICY_TYPES.get(type)?.options ?? z.never(), value, path);
    if (read === undefined) return undefined;
    if (type === 'module' && isObject(read) && read.options)
      read.options = this.source.typedValueAt([...path, 'options']);
    const digest = hash('sha256', JSON.stringify([scope, type, value]), 'hex').slice(0, 16);
    return { type, options: read, key: unique(digest, this.keys) };
  }

  /** A rule that must accept, or the text of an expression that must match. */
  private condition(value: unknown, path: Path, scope: Scope): RuleSpec | undefined {
    if (typeof value !== 'string') return value === undefined ? undefined : this.read(value, path, scope);
    const body = this.body('expression', value, path, scope);
    const shared = { line: this.source.lineOf(path), timeout: scope.timeout };
    return body && { ...shared, body: { combinator: 'not', rules: [{ ...shared, body }] } };
  }
}

function unique(stem: string, taken: Set<string>): string {
  let name = stem;
  for (let count = 2; taken.has(name); count++) name = `${stem}-${count}`;
  taken.add(name);
  return name;
}
