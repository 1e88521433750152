import type { Bus } from '../../../lib/bus/bus.ts';
import { monotonicNow } from '../../../lib/clock.ts';

interface Census {
  from: string;
  counts: [network: string, count: number][];
}

const TOPIC = 'access.connections';
const REPORT_DELAY = 50;
const REPEAT_INTERVAL = 1000;
const PEER_TIMEOUT = 3500;

/**
 * Open connections by network, over all gateways. Each gateway tells the others of the networks that hold a tenth of
 * the limit or more on it, and repeats that each second, so that the counts of one that has died soon lapse.
 */
export class OpenConnections {
  private readonly bus: Bus;
  private readonly limit: number;
  private readonly own = new Map<string, number>();
  private readonly heavy = new Map<string, number>();
  private readonly peers = new Map<string, { counts: Map<string, number>; heardAt: number }>();
  private readonly repeater = setInterval(() => this.repeat(), REPEAT_INTERVAL).unref();
  private timer?: NodeJS.Timeout;

  private constructor(bus: Bus, limit: number) {
    this.bus = bus;
    this.limit = limit;
  }

  static async open(bus: Bus, limit: number): Promise<OpenConnections> {
    const connections = new OpenConnections(bus, limit);
    await bus.subscribe<Census>(TOPIC, ({ from, counts }) => {
      if (from !== bus.address) connections.peers.set(from, { counts: new Map(counts), heardAt: monotonicNow() });
    });
    return connections;
  }

  isFull(network: string): boolean {
    let count = this.own.get(network) ?? 0;
    for (const { counts } of this.peers.values()) count += counts.get(network) ?? 0;
    return count >= this.limit;
  }

  add(network: string, change: 1 | -1): void {
    const count = (this.own.get(network) ?? 0) + change;
    if (count > 0) this.own.set(network, count);
    else this.own.delete(network);
    if (count * 10 >= this.limit) this.heavy.set(network, count);
    else if (!this.heavy.delete(network)) return;
    this.timer ??= setTimeout(() => this.report(), REPORT_DELAY).unref();
  }

  close(): void {
    clearInterval(this.repeater);
    clearTimeout(this.timer);
  }

  private repeat(): void {
    for (const [address, { heardAt }] of this.peers)
      if (monotonicNow() - heardAt > PEER_TIMEOUT) this.peers.delete(address);
    if (this.heavy.size > 0) this.report();
  }

  private report(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.bus.publish(TOPIC, { from: this.bus.address, counts: [...this.heavy] } satisfies Census).catch(() => {});
  }
}
