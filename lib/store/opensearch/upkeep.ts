// Background work. One worker at a time leads: it refreshes the index, sweeps expired events, and notes in the cursor
// how far searches now reach. Every worker then takes tasks, each a run of those writes to follow up. The cursor is in
// OpenSearch, so nothing is lost to a crash or to a wipe of Redis.
import {
  type Cursor,
  changeCursor,
  hasUnassigned,
  isAhead,
  type Position,
  startingAt,
  type Task,
  withNewTask,
  withTakeover,
} from './cursor.ts';
import type { Eraser } from './eraser.ts';
import { FollowUp } from './follow-up.ts';
import type { IndexClient } from './index-client.ts';
import type { Journal } from './journal.ts';
import type { Leases } from './lease.ts';
import type { Scorer } from './scorer.ts';
import { all } from './selection.ts';
import type { Writer } from './writer.ts';

const EXPIRED_PER_STEP = 500;
const LEADER_LEASE = 'upkeep';
/** While there is work, the leader keeps its lease between steps, so that more workers do not mean more refreshes. */
const BUSY_LEASE_MS = 2000;
/** Steps follow each other quickly while tasks wait. Refreshes need not. */
const MIN_BUSY_REFRESH_MS = 900;

/** A worker holds this while it runs a task. A task whose worker does not is abandoned. */
const taskLease = (worker: string): string => `upkeep:${worker}`;

export interface UpkeepParts {
  events: IndexClient;
  state: IndexClient;
  journal: Journal;
  writer: Writer;
  scorer: Scorer;
  leases: Leases;
  eraser: Eraser;
  /** Where to begin in an index that has no cursor yet. By default, before its first write. */
  start?: Position;
}

interface Progress {
  /** Another task is ready to be taken. */
  more: boolean;
  /** Some task is waiting or running. */
  isBehind: boolean;
  rescored: boolean;
}

export class Upkeep {
  private readonly parts: UpkeepParts;
  private readonly followUp: FollowUp;
  private nextRefreshAt = 0;

  constructor(parts: UpkeepParts) {
    this.parts = parts;
    this.followUp = new FollowUp(parts.events, parts.writer, parts.scorer);
  }

  /** Resolves true if more is waiting. `urgentOnly` leaves the tasks for later. */
  async step(now: number, urgentOnly = false): Promise<boolean> {
    const { leases } = this.parts;
    if (!(await leases.take(LEADER_LEASE))) return !urgentOnly && (await this.runTask()).more;
    const { more, isIdle } = await leases.renewDuring(LEADER_LEASE, this.lead(now, urgentOnly));
    await leases.take(LEADER_LEASE, isIdle ? 0 : BUSY_LEASE_MS);
    if (!urgentOnly) await this.parts.eraser.step(now);
    return more;
  }

  private async lead(now: number, urgentOnly: boolean): Promise<{ more: boolean; isIdle: boolean }> {
    const { events, journal } = this.parts;
    const before = await journal.head();
    const { uuid, isPostponed } = await this.refresh(before.searchable < before.last);
    if (urgentOnly) return { more: false, isIdle: false };

    const { more, isBehind, rescored } = await this.runTask(uuid);
    const isIdle = !isBehind && !isPostponed && (await journal.head()).last === before.last;
    // Otherwise the next step's refresh shows the new scores soon enough.
    if (rescored && isIdle) await events.refresh();
    // Until the next refresh, a sweep would find the same events again.
    const swept = isPostponed ? 0 : await this.sweep(now);
    return { more: more || isPostponed || swept === EXPIRED_PER_STEP || (swept > 0 && isIdle), isIdle };
  }

  /** Makes the latest writes searchable, and offers them as tasks. */
  private async refresh(hasJournaled: boolean): Promise<{ uuid: string; isPostponed: boolean }> {
    const { events, state, journal, start } = this.parts;
    // Read first, so that the checkpoint covers everything up to `ends`.
    const { uuid, shards } = await events.primaries();
    const ends = shards.map(({ seq_no }) => seq_no.global_checkpoint);
    let [isPostponed, isRefreshed] = [false, false];
    await changeCursor(state, async (saved) => {
      const first = ends.map((_, shard) => start?.[shard] ?? -1);
      const cursor = saved?.uuid === uuid ? saved : startingAt(uuid, first);
      const hasGrown = isAhead(ends, cursor.searchable);
      if (!isRefreshed && (hasGrown || hasJournaled)) {
        isPostponed = hasUnassigned(cursor) && performance.now() < this.nextRefreshAt;
        if (isPostponed) return undefined;
        this.nextRefreshAt = performance.now() + MIN_BUSY_REFRESH_MS;
        await journal.checkpoint();
        isRefreshed = true;
      }
      const searchable = cursor.searchable.map((seq, shard) => Math.max(seq, ends[shard] as number));
      return hasGrown ? { ...cursor, searchable } : undefined;
    });
    return { uuid, isPostponed };
  }

  /** Takes one task, if there is any, and finishes it. */
  private async runTask(knownUuid?: string): Promise<Progress> {
    const { events, state, leases } = this.parts;
    const { worker } = leases;
    let uuid = knownUuid;
    let task: Task | undefined;
    let cursor = await changeCursor(state, async (saved) => {
      task = undefined;
      const abandoned = saved && (await this.findAbandoned(saved));
      if (!saved || !(abandoned || hasUnassigned(saved))) return undefined;
      uuid ??= (await events.primaries()).uuid;
      if (saved.uuid !== uuid) return undefined;
      await leases.take(taskLease(worker));
      const changed = abandoned ? withTakeover(saved, abandoned, worker) : withNewTask(saved, worker);
      task = changed.tasks.at(-1);
      return changed;
    });
    if (!cursor || !task) return { more: false, isBehind: Boolean(cursor?.tasks.length), rescored: false };

    const taken = JSON.stringify(task);
    try {
      const rescored = await leases.renewDuring(taskLease(worker), this.followUp.run(task, cursor));
      cursor = await changeCursor(
        state,
        (saved) => saved && { ...saved, tasks: saved.tasks.filter((each) => JSON.stringify(each) !== taken) },
      );
      const more = cursor !== undefined && (hasUnassigned(cursor) || (await this.findAbandoned(cursor)) !== undefined);
      return { more, isBehind: more || Boolean(cursor?.tasks.length), rescored };
    } finally {
      await leases.release(taskLease(worker));
    }
  }

  /** A worker runs one task at a time, so one that is still in its own name has failed. */
  private async findAbandoned({ tasks }: Cursor): Promise<Task | undefined> {
    const { leases } = this.parts;
    const areRunning = await Promise.all(
      tasks.map(({ worker }) => worker !== leases.worker && leases.isTaken(taskLease(worker))),
    );
    return tasks.find((_, place) => !areRunning[place]);
  }

  private async sweep(now: number): Promise<number> {
    const { hits } = await this.parts.events.search({
      query: all([{ range: { expires_at: { lte: Math.floor(now) } } }]),
      size: EXPIRED_PER_STEP,
      sort: ['_doc'],
      stored_fields: '_none_',
      docvalue_fields: ['id'],
    });
    await this.parts.writer.remove(hits.hits.flatMap(({ fields }) => fields?.id ?? []));
    return hits.hits.length;
  }
}
