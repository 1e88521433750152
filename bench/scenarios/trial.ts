import type { Answer } from '../load/ask.ts';
import { type Socket, withSockets } from '../load/socket.ts';
import { faultIn } from '../model/check.ts';
import type { Holdings, Model } from '../model/model.ts';
import type { SearchModel } from '../model/search.ts';
import type { Options } from '../options.ts';
import { type Lookups, lookupsIn } from '../relays/metrics.ts';
import type { Relay } from '../relays/relay.ts';
import { type ByRole, compilerSeconds, cpuSeconds, growthOf, sum } from '../relays/usage.ts';
import type { Report } from '../report.ts';
import { Random } from '../workload/random.ts';
import { Draw } from '../workload/shapes.ts';

/** CPU seconds. */
export interface Cost {
  byRole: ByRole;
  generator: number;
  /** Part of OpenSearch's. */
  compiler: number;
}

/** What the trials of a run share. */
export interface Run {
  options: Options;
  model: Model;
  report: Report;
}

export const sectionAt = (title: string, size: number): string => `${title}, ${size.toLocaleString('en-US')} events`;

/** One relay's turn. */
export class Trial {
  readonly name: string;
  readonly relay: Relay;
  readonly options: Options;
  /** Holds the relay's files. */
  readonly folder: string;
  /** Grows when a scenario adds events beyond the corpus. */
  model: Model;
  readonly report: Report;
  /** How many of the corpus's events the relay has been given. */
  stored = 0;
  /** When it acknowledged the last of them, as `monotonicNow` gives it. */
  storedAt = 0;
  onStored?: (count: number) => void;

  constructor(name: string, relay: Relay, folder: string, run: Run) {
    this.folder = folder;
    this.name = name;
    this.relay = relay;
    this.options = run.options;
    this.model = run.model;
    this.report = run.report;
  }

  /** Opens sockets for the length of `use`, spread over the relay's gateways. */
  withSockets<T>(count: number, use: (sockets: Socket[]) => Promise<T>): Promise<T> {
    return withSockets(this.relay.urls ?? this.relay.url, count, use);
  }

  /** Every relay gets the same draws for the same purpose. */
  draw(purpose: string): Draw {
    const seed = [...purpose].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) | 0, this.options.seed);
    return new Draw(new Random(seed + this.stored), this.model, this.stored);
  }

  record(section: string, name: string, value: number, unit: string): void {
    console.error(this.report.add(this.name, section, name, value, unit));
  }

  /** Starts measuring CPU time. The result gives the time used since. */
  meter(): () => Cost {
    const [before, compiled, own] = [cpuSeconds(this.relay), compilerSeconds(this.relay), process.cpuUsage()];
    return () => {
      const { user, system } = process.cpuUsage(own);
      const compiler = Math.max(0, compilerSeconds(this.relay) - compiled);
      return { byRole: growthOf(before, cpuSeconds(this.relay)), generator: (user + system) / 1e6, compiler };
    };
  }

  /** Starts counting cache lookups. The result gives the share of hits since, in percent, if there were lookups. */
  async hitMeter(): Promise<() => Promise<number | undefined>> {
    const count = async (): Promise<Lookups> => lookupsIn((await this.relay.metrics?.()) ?? []);
    const before = await count();
    return async () => {
      const after = await count();
      const [hits, misses] = [after.hits - before.hits, after.misses - before.misses];
      return hits + misses > 0 ? (100 * hits) / (hits + misses) : undefined;
    };
  }

  recordCost(section: string, name: string, { byRole, generator, compiler }: Cost, count: number): void {
    const roles = Object.entries(byRole);
    if (roles.length === 0) return;
    const parts = [...(roles.length > 1 ? roles : []), ['load generator', generator] as const];
    this.record(section, name, (sum(Object.values(byRole)) * 1e6) / count, 'µs');
    for (const [part, seconds] of parts) this.record(section, `${name}: ${part}`, (seconds * 1e6) / count, 'µs');
    if (byRole.OpenSearch)
      this.record(section, `${name}: Java's compilers, of OpenSearch`, (100 * compiler) / byRole.OpenSearch, '%');
    const masters = roles.filter(([role]) => /^Redis \d/.test(role)).map(([, seconds]) => seconds);
    if (sum(masters) > 0)
      this.record(section, `${name}: the busiest master, of Redis`, (100 * Math.max(...masters)) / sum(masters), '%');
  }

  /** Counts `count` answers as checked. */
  judge(what: string, fault: string | undefined, count = 1): void {
    this.report.checked[this.name] = (this.report.checked[this.name] ?? 0) + count;
    if (fault) this.report.addFault(this.name, what, fault);
  }

  check(what: string, answers: Answer[], holdings?: Holdings, search?: SearchModel): void {
    for (const answer of answers) {
      const fault = faultIn(answer, this.model, holdings ?? { surely: this.stored, possibly: this.stored }, search);
      this.judge(what, fault && `${fault}, for ${JSON.stringify(answer.question.filter).slice(0, 240)}`);
    }
  }
}
