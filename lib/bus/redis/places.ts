/** A consumer's room for batches. Its partitions get a free place in the order in which they asked. */
export class Places {
  /** How many batches the consumer has handled. */
  handled = 0;
  private readonly waiting = new Set<{ owner: object; grant(): void }>();
  private free: number;

  constructor(count: number) {
    this.free = count;
  }

  /** Takes a place if one is free. */
  tryTake(): boolean {
    if (this.free === 0) return false;
    this.free--;
    return true;
  }

  /** Takes the next place that is released. False if `patience` milliseconds pass first. */
  wait(owner: object, patience?: number): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (isGranted: boolean): void => {
        clearTimeout(timer);
        this.waiting.delete(waiter);
        resolve(isGranted);
      };
      const waiter = { owner, grant: () => settle(true) };
      const timer = patience === undefined ? undefined : setTimeout(settle, patience, false);
      this.waiting.add(waiter);
    });
  }

  release(): void {
    const [first] = this.waiting;
    if (first) first.grant();
    else this.free++;
  }

  isWantedByOtherThan(owner: object): boolean {
    for (const waiter of this.waiting) if (waiter.owner !== owner) return true;
    return false;
  }
}
