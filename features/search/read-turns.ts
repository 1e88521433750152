import { Refusal } from '../../lib/nostr/refusal.ts';

const MAX_RUNNING = 2;
const MAX_WAITING_PER_NETWORK = 100;

/** Reads of a domain's claimants bypass the gateway's queues for queries, so they take turns here, by network. */
export class ReadTurns {
  private readonly maxWait: number;
  /** In the order of their turns. */
  private readonly lines = new Map<string, (() => void)[]>();
  private running = 0;

  constructor(maxWait: number) {
    this.maxWait = maxWait;
  }

  async take<T>(network: string, read: () => Promise<T>): Promise<T> {
    const dueAt = performance.now() + this.maxWait;
    if (this.running < MAX_RUNNING) this.running++;
    else await this.waitInLine(network);
    try {
      if (performance.now() > dueAt) throw new Refusal('rate-limited', 'the query waited too long for its turn');
      return await read();
    } finally {
      this.passOn();
    }
  }

  private waitInLine(network: string): Promise<void> {
    const line = this.lines.get(network) ?? [];
    if (line.length >= MAX_WAITING_PER_NETWORK) {
      throw new Refusal('rate-limited', 'too many domains are being looked up for your address, slow down');
    }
    this.lines.set(network, line);
    return new Promise((resolve) => line.push(resolve));
  }

  private passOn(): void {
    const [first] = this.lines;
    if (!first) {
      this.running--;
      return;
    }
    const [network, line] = first;
    this.lines.delete(network);
    line.shift()?.();
    if (line.length > 0) this.lines.set(network, line);
  }
}
