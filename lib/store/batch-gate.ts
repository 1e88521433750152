/** A slow batch holds the next one back for only this long. */
const MAX_WAIT_MS = 40;

/**
 * Holds a batch back while the one before it is under way, so that it gathers what arrives meanwhile. Otherwise a
 * busy store would get its requests one by one, which is the costliest way, just when it has the least time.
 */
export class BatchGate {
  private latest?: Promise<unknown>;

  /** Runs `send` in a later turn of the event loop, when it is time to. */
  pass<T>(send: () => Promise<T>): Promise<T> {
    const before = this.latest;
    const sent = new Promise((open) => {
      if (!before) return void setImmediate(open);
      const timer = setTimeout(open, MAX_WAIT_MS);
      void before.then(() => {
        clearTimeout(timer);
        setImmediate(open);
      });
    }).then(send);
    const ended = (): void => {
      if (this.latest === latest) this.latest = undefined;
    };
    const latest: Promise<void> = sent.then(ended, ended);
    this.latest = latest;
    return sent;
  }
}
