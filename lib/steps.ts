// Long work on a thread that others need, written as a generator that yields wherever it can be paused.
import { setImmediate as nextTurn } from 'node:timers/promises';

export type Steps<Result = void> = Generator<void, Result, void>;

/** Milliseconds of such work after which the thread's other work gets a turn. */
export const TIME_SLICE = 4;

export function runAtOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const { done, value } = steps.next();
    if (done) return value;
  }
}

export async function runInSlices<Result>(steps: Steps<Result>): Promise<Result> {
  for (let sliceEnd = performance.now() + TIME_SLICE; ; ) {
    const { done, value } = steps.next();
    if (done) return value;
    if (performance.now() < sliceEnd) continue;
    await nextTurn();
    sliceEnd = performance.now() + TIME_SLICE;
  }
}
