/**
 * Runs `task` one at a time. Calls made during a run share the next run, so each caller gets a run that began after
 * its call, and any number of callers cost two runs.
 */
export function coalesce<T>(task: () => Promise<T>): () => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    if (next) return next;
    next = last.then(() => {
      next = undefined;
      return task();
    });
    last = next.catch(() => {});
    return next;
  };
}
