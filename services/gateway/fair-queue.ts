/** One connection's place in a FairQueue. */
export class Lane<Job> {
  readonly network: string;
  /** A Set keeps order and lets a job leave from the middle. */
  readonly waiting = new Set<Job>();
  running = 0;

  constructor(network: string) {
    this.network = network;
  }
}

export interface Scheduler<Job> {
  /** Whether the gateway as a whole may start another job. */
  hasRoom(): boolean;
  /** Whether this job's connection may. Where not, `wake` its lane once it might. */
  mayStart(job: Job, lane: Lane<Job>): boolean;
  /** Must lead to one `finish`. */
  start(job: Job, lane: Lane<Job>): void;
}

/**
 * Starts the jobs of many networks in turn, and within a network those of its connections. So a client with thousands
 * waiting does not delay one with a few, however many connections it opens.
 */
export class FairQueue<Job> {
  running = 0;
  private readonly scheduler: Scheduler<Job>;
  /** The lanes that wait for a turn, by network. */
  private readonly turns = new Map<string, Set<Lane<Job>>>();
  private pumping = false;

  constructor(scheduler: Scheduler<Job>) {
    this.scheduler = scheduler;
  }

  /** Whether several networks are waiting for a turn. */
  get isContested(): boolean {
    return this.turns.size > 1;
  }

  add(lane: Lane<Job>, job: Job): void {
    const isUnopposed = this.turns.size === 0 && lane.waiting.size === 0;
    if (isUnopposed && this.scheduler.hasRoom() && this.scheduler.mayStart(job, lane)) {
      this.start(lane, job);
      return;
    }
    lane.waiting.add(job);
    this.wake(lane);
  }

  finish(lane: Lane<Job>): void {
    this.running--;
    lane.running--;
    this.wake(lane);
  }

  wake(lane: Lane<Job>): void {
    if (lane.waiting.size > 0) this.turns.set(lane.network, (this.turns.get(lane.network) ?? new Set()).add(lane));
    this.pump();
  }

  /** Call when there may be room again. */
  pump(): void {
    if (this.pumping || this.turns.size === 0) return;
    this.pumping = true;
    // A network that is added again during the loop comes round again, at the back.
    for (const [network, lanes] of this.turns) {
      if (!this.scheduler.hasRoom()) break;
      this.startNext(lanes);
      this.turns.delete(network);
      if (lanes.size > 0) this.turns.set(network, lanes);
    }
    this.pumping = false;
  }

  /** Starts one job. A lane that may not start one loses its turn until it is woken. */
  private startNext(lanes: Set<Lane<Job>>): void {
    for (const lane of lanes) {
      lanes.delete(lane);
      const [job] = lane.waiting;
      if (job === undefined || !this.scheduler.mayStart(job, lane)) continue;
      lane.waiting.delete(job);
      this.start(lane, job);
      if (lane.waiting.size > 0) lanes.add(lane);
      return;
    }
  }

  private start(lane: Lane<Job>, job: Job): void {
    this.running++;
    lane.running++;
    this.scheduler.start(job, lane);
  }
}
