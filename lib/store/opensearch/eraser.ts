// Lucene only marks a removed or rewritten document, and keeps its text until the segment is merged. A pass of erasure
// merges every segment that has such documents. Passes are rare, since new scores mark documents all the time.
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../clock.ts';
import type { ErasureSchedule } from '../erasure-schedule.ts';
import { type Connection, OpenSearchError } from './connection.ts';
import type { IndexClient } from './index-client.ts';

const RECORD_ID = 'erasure';
const MAX_CHECK_INTERVAL_MS = 10_000;
const COMMAND_POLL_MS = 250;
const FLUSH_TIMEOUT_MS = 120_000;
const STATISTICS = [
  'routing.node',
  'routing.primary',
  'seq_no.max_seq_no',
  'store.size_in_bytes',
  'merges.current',
  'retention_leases.leases.retaining_seq_no',
];

/** One copy of a shard. */
interface Copy {
  name: string;
  shard: number;
  routing: { node: string; primary: boolean };
  seq_no: { max_seq_no: number };
  store: { size_in_bytes: number };
  merges: { current: number };
  retention_leases?: { leases?: { retaining_seq_no: number }[] };
}

interface Survey {
  uuid: string;
  copies: Copy[];
  /** Each shard's last sequence number. */
  ends: number[];
}

/** It erases what the writes up to `ends` removed. */
type Pass = {
  ends: number[];
} /** OpenSearch keeps removed documents for as long as a replica might need them to catch up. */ & (
  | { stage: 'retained' }
  /** A merge that began before then keeps them too, and a forced merge would skip its segments. */
  | { stage: 'busy'; copies: string[] }
  | { stage: 'merging'; task: string }
);

/** A document of the state index, so that any worker can carry a pass on. Times are Unix seconds. */
interface ErasureRecord {
  uuid: string;
  /** The `ends` of the last pass to begin. */
  coveredTo: number[];
  /** When a later write was first noticed. */
  waitingSince?: number;
  running?: Pass & { since: number };
}

interface TaskReply {
  completed: boolean;
  error?: object;
  response?: { _shards: { failed: number } };
}

const WAITING_FOR: Record<Pass['stage'], string> = {
  retained: 'every replica to confirm the removals',
  busy: 'a pause between merges',
  merging: 'the merge',
};

export class Eraser {
  private readonly connection: Connection;
  private readonly alias: string;
  private readonly state: IndexClient;
  private readonly schedule: ErasureSchedule;
  private nextCheckAt: number;

  constructor(connection: Connection, alias: string, state: IndexClient, schedule: ErasureSchedule) {
    this.connection = connection;
    this.alias = alias;
    this.state = state;
    this.schedule = schedule;
    this.nextCheckAt = monotonicNow() + this.checkInterval;
  }

  /** Begins a pass that is due, or moves one on. It never waits for a merge. */
  async step(now: number): Promise<void> {
    if (this.schedule.limit === 0 || monotonicNow() < this.nextCheckAt) return;
    this.nextCheckAt = monotonicNow() + this.checkInterval;
    const [[found], survey] = await Promise.all([this.state.get<ErasureRecord>([RECORD_ID]), this.survey()]);
    const { uuid, ends, copies } = survey;
    const record: ErasureRecord = found?._source.uuid === uuid ? { ...found._source } : { uuid, coveredTo: [] };

    // Telling a removal from other writes would cost every write something, and a live relay always has some.
    if (ends.some((end, shard) => end > (record.coveredTo[shard] ?? -1))) {
      record.waitingSince = Math.min(record.waitingSince ?? now, now);
    }
    const bytes = copies.reduce((sum, { routing, store }) => sum + (routing.primary ? store.size_in_bytes : 0), 0);
    if (record.running) {
      const next = await this.advance(record.running, survey);
      record.running = next && { ...next, since: record.running.since };
    } else if (now - (record.waitingSince ?? Number.POSITIVE_INFINITY) >= this.schedule.delayFor(bytes)) {
      record.running = { stage: 'retained', ends, since: record.waitingSince as number };
      record.coveredTo = ends;
      record.waitingSince = undefined;
    }
    if (JSON.stringify(record) !== JSON.stringify(found?._source)) {
      await this.state.bulk([{ type: found ? 'index' : 'create', id: RECORD_ID, document: record, expected: found }]);
    }
    if (record.running) this.schedule.warnIfLate(now - record.running.since, WAITING_FOR[record.running.stage]);
  }

  /** Runs a whole pass. */
  async eraseNow(onWait?: (what: string) => void): Promise<void> {
    let pass: Pass | undefined = { stage: 'retained', ends: (await this.survey()).ends };
    while (pass) {
      onWait?.(WAITING_FOR[pass.stage]);
      await sleep(COMMAND_POLL_MS);
      pass = await this.advance(pass, await this.survey());
    }
  }

  private get checkInterval(): number {
    return Math.min(MAX_CHECK_INTERVAL_MS, (this.schedule.limit * 1000) / 100);
  }

  /** Gives the pass as it then stands, or undefined once it has ended. */
  private async advance(pass: Pass, { copies }: Survey): Promise<Pass | undefined> {
    const { ends } = pass;
    if (pass.stage === 'retained') {
      const retains = ({ shard, retention_leases }: Copy): boolean =>
        retention_leases?.leases?.some((lease) => lease.retaining_seq_no <= (ends[shard] as number)) ?? false;
      if (copies.some(retains)) return pass;
      // A shard also keeps whatever is newer than its last commit.
      await this.flush();
      return { ends, stage: 'busy', copies: copies.map(({ name }) => name) };
    }
    if (pass.stage === 'busy') {
      const busy = copies.filter(({ name, merges }) => merges.current > 0 && pass.copies.includes(name));
      if (busy.length > 0) return { ...pass, copies: busy.map(({ name }) => name) };
      return { ends, stage: 'merging', task: await this.startMerge() };
    }
    const { completed, error, response } = await this.taskOf(pass.task);
    if (!completed) return pass;
    if (error || response?._shards.failed !== 0) return { ends, stage: 'retained' };
    await this.flush();
    return undefined;
  }

  private async survey(): Promise<Survey> {
    const paths = ['indices.*.uuid', ...STATISTICS.map((field) => `indices.*.shards.*.${field}`)];
    const { indices = {} } = await this.connection.request<{
      indices?: Record<string, { uuid: string; shards: Record<string, Copy[]> }>;
    }>('GET', `/${this.alias}/_stats/store,merge?level=shards&filter_path=${paths}`);
    const [index] = Object.values(indices);
    if (!index) throw new Error(`no shard of the OpenSearch index ${this.alias} is available`);
    const ends: number[] = [];
    const copies = Object.entries(index.shards).flatMap(([shard, ofShard]) => {
      ends[Number(shard)] = Math.max(...ofShard.map(({ seq_no }) => seq_no.max_seq_no));
      return ofShard.map((copy) => ({ ...copy, shard: Number(shard), name: `${shard}@${copy.routing.node}` }));
    });
    return { uuid: index.uuid, copies, ends };
  }

  private async startMerge(): Promise<string> {
    // By default a segment is left alone unless a tenth of it is marked. Ordinary merges ignore this setting.
    const body = { 'merge.policy.expunge_deletes_allowed': 0 };
    await this.connection.request('PUT', `/${this.alias}/_settings`, { body });
    const path = `/${this.alias}/_forcemerge?only_expunge_deletes=true&wait_for_completion=false`;
    return (await this.connection.request<{ task: string }>('POST', path, { once: true })).task;
  }

  /** A task that its node has forgotten, by restarting, counts as failed. */
  private taskOf(id: string): Promise<TaskReply> {
    return this.connection.request<TaskReply>('GET', `/_tasks/${id}`).catch((error: unknown) => {
      if (error instanceof OpenSearchError && error.status === 404) return { completed: true, error };
      throw error;
    });
  }

  /** Lets go of the translog, and of the segments that only the last commit or an open reader still holds. */
  private async flush(): Promise<void> {
    for (const action of ['_refresh', '_flush?force=true']) {
      const options = { deadline: monotonicNow() + FLUSH_TIMEOUT_MS };
      const path = `/${this.alias}/${action}`;
      const { _shards } = await this.connection.request<{ _shards: { failed: number } }>('POST', path, options);
      if (_shards.failed > 0) throw new Error(`${_shards.failed} shards of ${this.alias} could not be flushed`);
    }
  }
}
