/**
 * Runs `task` one at a time. Calls made during a run share the next run, so each caller gets a run that began after
 * its call, and any number of callers cost two runs. Each run first waits for `turn`, and callers still join it then.
 */
export function coalesce<T>(task: () => Promise<T>, turn?: () => Promise<void> | undefined): () => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    if (next) return next;
    next = (turn ? last.then(turn) : last).then(() => {
      next = undefined;
      return task();
    });
    last = next.catch(() => {});
    return next;
  };
}
