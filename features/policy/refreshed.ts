import type { Logger } from '../../lib/log.ts';
import type { Eventually } from './policy.ts';

const RETRY_AFTER = 5000;

/** A value that is loaded again in the background. While loading fails, the last good value stays. */
export class Refreshed<T> {
  private readonly load: () => Promise<T>;
  private readonly interval: number;
  private readonly log: Logger;
  /** A promise until the first success, so readers wait for the first load or get its failure. */
  private value?: Eventually<T>;
  private timer?: NodeJS.Timeout;
  private stopped = false;

  constructor(load: () => Promise<T>, interval: number, log: Logger) {
    this.load = load;
    this.interval = Math.min(interval, 2 ** 31 - 1);
    this.log = log;
  }

  /** The first call starts the loading, so merely checking a file fetches nothing. */
  get(): Eventually<T> {
    this.value ??= this.refresh();
    return this.value;
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private refresh(): Promise<T> {
    const loading = this.load();
    loading.then(
      (value) => {
        this.value = value;
        this.schedule(this.interval);
      },
      (err: unknown) => {
        if (!this.stopped) this.log.warn({ err }, 'a policy could not load its list of keys');
        this.schedule(Math.min(this.interval, RETRY_AFTER));
      },
    );
    return loading;
  }

  private schedule(delay: number): void {
    if (!this.stopped) this.timer = setTimeout(() => this.refresh(), delay).unref();
  }
}
