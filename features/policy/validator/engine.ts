import type { Source } from '../../../lib/bus/messages.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import type { ValidatorContext, Verdict } from '../../../lib/service/validator-feature.ts';
import { hasRoots, rankTableOf } from '../../../lib/trust/ranks.ts';
import { accessOf } from '../../access/public.ts';
import { all, type Judge } from '../combinators.ts';
import { type CompiledRule, type Observer, startRules } from '../compile.ts';
import { compileStoredRule } from '../compile-stored.ts';
import { DecisionCounts } from '../decision-counts.ts';
import { isBeyondPolicy } from '../exemption.ts';
import { followPolicyFile } from '../follow-file.ts';
import { after, type Decision, type Eventually, isObjection, type Policy, type PolicyHost } from '../policy.ts';
import { rulesWithin } from '../policy-file.ts';
import { RunningSet } from '../running-set.ts';
import { queryEvents, withoutBanned } from '../store-query.ts';
import type { StoredRule } from '../stored-rules.ts';
import { Strikes } from '../strikes.ts';
import type { Rejections } from './rejections.ts';

/** Judges events by the stored rules, then by the policy file's. */
export class Engine {
  private readonly context: ValidatorContext;
  private readonly host: PolicyHost;
  private readonly rejections: Rejections;
  private readonly counts: DecisionCounts;
  private readonly strikes: Strikes;
  private readonly running = new RunningSet<Policy>();
  private readonly refusers = new WeakMap<NostrEvent, string | undefined>();
  private file: { rules: CompiledRule[]; names: string[]; hasStrikes?: boolean } = { rules: [], names: [] };
  private stored: { rules: CompiledRule[]; json: string } = { rules: [], json: '[]' };
  private judge?: Judge;
  private unfollow?: () => Promise<void>;

  private constructor(context: ValidatorContext, host: PolicyHost, rejections: Rejections, strikes: Strikes) {
    this.context = context;
    this.host = host;
    this.rejections = rejections;
    this.counts = new DecisionCounts(context);
    this.strikes = strikes;
  }

  static async open(context: ValidatorContext, rejections: Rejections): Promise<Engine> {
    const { bus, config, log, store } = context;
    const { rules } = await accessOf(context);
    const host: PolicyHost = {
      log,
      query: (filters) => queryEvents(store, filters, withoutBanned(rules)),
      claim: (key, owner, ttl) => bus.claim(key, owner, ttl),
      limiter: (name, rate) => RateLimiter.open(bus, `policy:${name}`, rate),
      isAllowed: (pubkey) => rules.isInsider(pubkey),
      hasRoots: hasRoots(config),
      ranks: () => rankTableOf(store, config).recent(),
    };
    return new Engine(context, host, rejections, await Strikes.open(context));
  }

  async follow(path: string): Promise<void> {
    this.unfollow = await followPolicyFile(path, this.context, async (file) => {
      const rules = await startRules(file, this.running, this.host, this.observe);
      const specs = file.rules.flatMap((rule) => [...rulesWithin(rule)]);
      const hasStrikes = specs.some(({ strikes }) => strikes?.by === 'pubkey');
      this.file = { rules, names: specs.flatMap(({ name }) => name ?? []), hasStrikes };
      this.assemble();
    });
  }

  setStoredRules(rules: StoredRule[]): void {
    const json = JSON.stringify(rules);
    if (json === this.stored.json) return;
    this.stored = { json, rules: rules.map((rule) => compileStoredRule(rule, this.host, this.observe)) };
    this.assemble();
  }

  screen(event: NostrEvent, source: Source): Eventually<Verdict> {
    if (!this.judge || isBeyondPolicy(event, source, this.context.config)) return undefined;
    return after(this.judge(event, source), (decision) => this.enforce(decision, event, source));
  }

  ruleThatRefused(event: NostrEvent): string | undefined {
    return this.refusers.get(event);
  }

  async stop(): Promise<void> {
    await this.unfollow?.().catch(() => {});
    this.running.stop();
    this.strikes.close();
  }

  private readonly observe: Observer = (rule, outcome, event, source, detail) => {
    this.counts.count(rule, outcome, detail, event.id);
    if (outcome === 'log') this.rejections.add(outcome, event, source, detail, rule);
  };

  private assemble(): void {
    // Stored rules go first: they are cheap, and the file may end in a paid look-up.
    const rules = [...this.stored.rules, ...this.file.rules];
    this.counts.setRules([...this.stored.rules.map(({ name }) => name), ...this.file.names]);
    this.judge = rules.length > 0 ? all(rules.map(({ judge }) => judge)) : undefined;
  }

  private enforce(decision: Decision, event: NostrEvent, source: Source): Verdict {
    if (!isObjection(decision)) {
      if (this.file.hasStrikes) this.strikes.noteAccepted(event);
      return undefined;
    }
    const { action, reason, rule, strikes = [], spares = [] } = decision;
    for (const strike of strikes) {
      if (!spares.includes(strike.options.by)) this.strikes.count(strike.rule, strike.options, event, source);
    }
    // An operator's import or sync must not be told that the event is stored.
    if (action === 'shadow' && source.origin === 'client') {
      this.rejections.add(action, event, source, reason, rule);
      return { accepted: true, reason: '' };
    }
    this.refusers.set(event, rule);
    return { accepted: false, reason };
  }
}
