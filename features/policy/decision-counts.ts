import { Counter } from 'prom-client';
import { monotonicNow } from '../../lib/clock.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Outcome } from './compile.ts';

const LOG_LINES_PER_SECOND = 10;

/** Counts decisions by rule, and logs those that need to be seen, though never so many that logging becomes the load. */
export class DecisionCounts {
  private readonly context: ServiceContext;
  // Plain numbers, since a labelled counter would hash its labels for every rule and event.
  private readonly counts = new Map<string, Record<Outcome, number>>();
  private window = { second: 0, lines: new Map<string, number>() };

  constructor(context: ServiceContext) {
    this.context = context;
    const counter: Counter = new Counter({
      name: 'nostr_policy_decisions_total',
      help: 'Decisions of each named policy rule.',
      labelNames: ['rule', 'decision'],
      registers: [context.registry],
      collect: () => {
        counter.reset();
        for (const [rule, counts] of this.counts)
          for (const [decision, count] of Object.entries(counts)) counter.inc({ rule, decision }, count);
      },
    });
  }

  /** Only these rules are counted from now on. */
  setRules(names: readonly string[]): void {
    const wanted = new Set(names);
    for (const name of this.counts.keys()) if (!wanted.delete(name)) this.counts.delete(name);
    for (const name of wanted) this.counts.set(name, { accept: 0, reject: 0, shadow: 0, log: 0, error: 0 });
  }

  count(rule: string, outcome: Outcome, detail: string, id?: string): void {
    const counts = this.counts.get(rule);
    if (counts) counts[outcome]++;
    if ((outcome !== 'log' && outcome !== 'error') || !this.mayLog(`${outcome} ${rule}`)) return;
    if (outcome === 'log')
      this.context.log.info({ rule, id, reason: detail }, 'a rule that only logs would refuse this');
    else this.context.log.warn({ rule, id, cause: detail }, 'a policy failed');
  }

  private mayLog(key: string): boolean {
    const second = Math.floor(monotonicNow() / 1000);
    if (second !== this.window.second) this.window = { second, lines: new Map() };
    const lines = (this.window.lines.get(key) ?? 0) + 1;
    this.window.lines.set(key, lines);
    return lines <= LOG_LINES_PER_SECOND;
  }
}
