// The one interface of moderation, and what a policy may ask of the relay.

import type { z } from 'zod';
import type { Source } from '../../lib/bus/messages.ts';
import type { Buckets } from '../../lib/limits/authors.ts';
import type { Rate } from '../../lib/limits/rate.ts';
import type { Logger } from '../../lib/log.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import type { RefusalPrefix } from '../../lib/nostr/refusal.ts';
import type { Ranks } from '../../lib/trust/ranks.ts';

export interface Objection {
  /** `shadow` answers OK true and stores nothing. */
  action: 'reject' | 'shadow';
  /** A NIP-01 reason: `prefix: cause`. */
  reason: string;
  /** The innermost named rule that objected. */
  rule?: string;
  /** What to count against the sender, if this objection stands. */
  strikes?: { rule: string; options: StrikeOptions }[];
  /** Who gets no strike for it, since someone else may be the cause. */
  spares?: readonly StrikeOptions['by'][];
  /** The rule could not decide. */
  failed?: boolean;
}

/** `skip` says that the policy does not apply. The event goes on, but that is no approval inside `any` or `not`. */
export type Decision = 'accept' | 'skip' | Objection;
export type Eventually<T> = T | Promise<T>;

export interface Policy {
  /** Throws where it cannot decide. `signal()` aborts when the time is up. */
  judge(event: NostrEvent, source: Source, signal: () => AbortSignal): Eventually<Decision>;
  /** A rejection refuses the file that names this policy. */
  start?(): Promise<void>;
  stop?(): void;
}

export interface Limiter extends Buckets {
  close(): void;
}

/** Durations are in milliseconds, here as in every policy. */
export interface StrikeOptions {
  by: 'pubkey' | 'ip';
  limit: number;
  within: number;
  ban: number;
  permanent_after: number;
  forget_after: number;
}

/** A running relay, or the stand-in of `rookery policy test`. */
export interface PolicyHost {
  log: Logger;
  /** Reads with the operator's view. Every filter needs a `limit`. */
  query(filters: Filter[]): Promise<NostrEvent[]>;
  /** `Bus.claim`. */
  claim(key: string, owner: string, ttl: number): Promise<boolean>;
  /** Limiters of one name share their counts across workers. */
  limiter(name: string, rate: Rate): Promise<Limiter>;
  /** Whether the key is on the NIP-86 allow-list, a member or an admin. */
  isAllowed(pubkey: string): boolean;
  /** Whether TRUST_ROOTS is set. */
  hasRoots: boolean;
  /** Undefined until the keys have been ranked. */
  ranks(): Eventually<Ranks | undefined>;
}

export interface Placement {
  /** The same on every worker, and different for each policy in the file. */
  key: string;
  /** The policy file's folder. */
  folder: string;
  timeout: number;
  /** The process's environment over `.env`. */
  environment(): Record<string, string | undefined>;
}

/** A policy that a file can name. */
export interface PolicyType<Options = unknown> {
  options: z.ZodType<Options>;
  /** What it applies to unless its rule says otherwise. Everything, where absent. */
  kinds?: number[];
  origins?: Source['origin'][];
  /** Completes "objects to …", for `rookery policy check`. */
  describe(options: Options): string;
  create(options: Options, host: PolicyHost, placement: Placement): Policy;
}

export function definePolicy<Options>(type: PolicyType<Options>): PolicyType<Options> {
  return type;
}

export function reject(cause: string, prefix: RefusalPrefix = 'blocked'): Objection {
  return { action: 'reject', reason: `${prefix}: ${cause}` };
}

/** An objection to how an event came, which its author may have had no part in. */
export function rejectSender(cause: string, prefix?: RefusalPrefix): Objection {
  return { ...reject(cause, prefix), spares: ['pubkey'] };
}

/** Makes a NIP-01 reason of an operator's or a plugin's message. */
export function asReason(message: unknown, prefix = 'blocked'): string {
  const text = typeof message === 'string' ? message.trim().slice(0, 500) : '';
  if (/^[a-z-]+: /.test(text)) return text;
  return `${prefix}: ${text || "refused by this relay's policy"}`;
}

export function isObjection(decision: Decision): decision is Objection {
  return typeof decision === 'object';
}

/** `then` that stays synchronous where the value is at hand. */
export function after<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** `try` and `catch` for work that may or may not be asynchronous. */
export function attempt<T>(work: () => Eventually<T>, recover: (error: unknown) => Eventually<T>): Eventually<T> {
  try {
    const value = work();
    return value instanceof Promise ? value.catch(recover) : value;
  } catch (error) {
    return recover(error);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
