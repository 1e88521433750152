import { TIME_SLICE } from '../../lib/steps.ts';

/** Milliseconds that a task runs before the next has its turn. */
const TURN = 0.25;

export interface Task {
  /** Networks take turns, and a network's tasks share its turns. */
  readonly network: string;
  /** Does a little of the work, and tells whether more is left. */
  step(): boolean;
}

/** Runs the work whose size clients choose, for one time slice in each turn of the event loop. */
export class TimeSlicer {
  /** In the order of their turns. */
  private readonly ready = new Map<string, Set<Task>>();
  private timeLeft = TIME_SLICE;
  private nextSlice?: NodeJS.Immediate;
  private isRunning = false;

  /** Call `run` afterwards. */
  add(task: Task): void {
    const tasks = this.ready.get(task.network);
    if (tasks) tasks.add(task);
    else this.ready.set(task.network, new Set([task]));
  }

  /** Works at once if some of the slice is left, so that work is put off only when there is much of it. */
  run(): void {
    if (this.isRunning || this.ready.size === 0) return;
    this.nextSlice ??= setImmediate(() => {
      this.nextSlice = undefined;
      this.timeLeft = TIME_SLICE;
      this.run();
    });
    this.isRunning = true;
    try {
      this.takeTurns();
    } finally {
      this.isRunning = false;
    }
  }

  private takeTurns(): void {
    let now = performance.now();
    const sliceEnd = now + this.timeLeft;
    // A network that is added again during the loop comes round again, at the back.
    for (const [network, tasks] of this.ready) {
      if (now >= sliceEnd) break;
      const task = tasks.values().next().value as Task;
      const turnEnd = now + TURN;
      let hasMore: boolean;
      do {
        hasMore = task.step();
        now = performance.now();
      } while (hasMore && now < turnEnd);
      tasks.delete(task);
      if (hasMore) tasks.add(task);
      this.ready.delete(network);
      if (tasks.size > 0) this.ready.set(network, tasks);
    }
    this.timeLeft = sliceEnd - now;
  }
}
