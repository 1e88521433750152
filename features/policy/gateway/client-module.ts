import type { Config } from '../../../lib/config/config.ts';
import type { Hook, PolicyClient, PolicyQuery } from '../../../lib/module-api.ts';
import { type Filter, parseFilter } from '../../../lib/nostr/filter.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { Deadline, type Room } from '../deadline.ts';
import type { DecisionCounts } from '../decision-counts.ts';
import type { ModuleRunner } from '../plugins/module-runner.ts';
import { asReason, messageOf } from '../policy.ts';
import type { RuleSpec } from '../rule-spec.ts';

export const GATEWAY_HOOKS: readonly Hook[] = ['request', 'withhold', 'connect', 'disconnect', 'auth'];
/** One commit can make a call for every connection, and one slow event can time them all out. */
const ROOM: Room = { usual: 100_000, whileHanging: 100_000 };

/** A module may build filters from real lists, whose odd values match nothing. */
const ignore = (): void => {};

/** One module as the gateway uses it. Each method returns undefined, at once, where the module lacks the hook. */
export class ClientModule {
  private readonly rule: RuleSpec;
  private readonly runner: ModuleRunner;
  private readonly counts: DecisionCounts;
  private readonly config: Config;
  private readonly deadline: Deadline;

  constructor(rule: RuleSpec, runner: ModuleRunner, counts: DecisionCounts, config: Config) {
    this.rule = rule;
    this.runner = runner;
    this.counts = counts;
    this.config = config;
    this.deadline = new Deadline(rule.timeout, ROOM);
  }

  get mayWithhold(): boolean {
    return this.runner.has('withhold');
  }

  notify(hook: Hook, client: PolicyClient, more: unknown[]): void {
    if (this.runner.has(hook))
      this.run(hook, [client, ...more], client).catch((error: unknown) => this.note('error', messageOf(error)));
  }

  request(query: PolicyQuery, client: PolicyClient): Promise<Filter[] | undefined> | undefined {
    if (!this.runner.has('request')) return undefined;
    return this.run('request', [query, client], client)
      .then((answer) => (typeof answer === 'string' ? asReason(answer) : this.filtersIn(answer)))
      .catch((error: unknown) => this.fail(error))
      .then((outcome) => {
        if (typeof outcome !== 'string') return this.rule.action === 'log' ? undefined : outcome;
        if (this.rule.action !== 'log') throw Refusal.fromReason(outcome);
        this.note('log', outcome);
        return undefined;
      });
  }

  /** `events` are objects or their JSON. Resolves to those that the client may have. */
  filterResult<T>(events: T[], client: PolicyClient): Promise<T[] | undefined> | undefined {
    if (!this.mayWithhold || events.length === 0) return undefined;
    return this.run('withhold', [events, client], client).then(
      (withheld) => {
        const kept = events.filter((_, index) => !(withheld as boolean[])[index]);
        if (this.rule.action !== 'log') return kept;
        if (kept.length < events.length) this.note('log', `withhold ${events.length - kept.length} events`);
        return undefined;
      },
      (error: unknown) => this.fail(error),
    );
  }

  private async run(hook: Hook, args: unknown[], client: PolicyClient): Promise<unknown> {
    return this.deadline.run((signal) => this.runner.run(hook, args, signal()), client.ip);
  }

  private filtersIn(answer: unknown): Filter[] | undefined {
    if (answer === undefined || answer === null) return undefined;
    if (!Array.isArray(answer) || answer.length > this.config.MAX_FILTERS) {
      throw new Error(`request() must return up to ${this.config.MAX_FILTERS} filters, a reason or nothing`);
    }
    // With every filter taken out, the query matches nothing.
    return answer.length > 0 ? answer.map((filter) => parseFilter(filter, ignore)) : [{ ids: [] }];
  }

  /** The client gets CLOSED, since a silent gap would look like an empty result. */
  private fail(error: unknown): undefined {
    this.note('error', messageOf(error));
    if (this.rule.onError === 'pass' || this.rule.action === 'log') return undefined;
    throw new Refusal('error', 'the relay could not check this query, try again');
  }

  private note(outcome: 'log' | 'error', detail: string): void {
    this.counts.count(this.rule.name ?? '', outcome, detail);
  }
}
