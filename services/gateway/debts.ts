import { LRUCache } from 'lru-cache';
import type { Bus } from '../../lib/bus/bus.ts';
import type { Connection } from './connection.ts';

/** Store time beyond this many milliseconds in one query is a debt, which takes twice as long to pay off. */
const FREE_QUERY_TIME = 50;
/** A store outage makes every query slow, and should not be paid for long after it. */
const MAX_DEBT = 6000;
/** A smaller debt is paid off before another gateway could do much with it. */
const MIN_REPORTED_DEBT = 250;
/** A client's next connection can open this many milliseconds before a gateway hears that its last one has closed. */
const CLOSING_TIME = 250;
const MAX_NETWORKS = 50_000;
const TOPIC = 'gateway.debts';

/** What closed connections still owe. It falls on those that their network opens from `since` until it is paid off. */
interface LeftDebt {
  since: number;
  until: number;
}

/** In milliseconds, since gateways share no clock. */
interface Report {
  from: string;
  network: string;
  debt: number;
  closedFor: number;
}

/** Milliseconds that connections owe for their slow queries. A debt runs down with the clock, and with nothing else. */
export class Debts {
  private readonly bus: Bus;
  private readonly left = new LRUCache<string, LeftDebt>({ maxSize: MAX_NETWORKS, sizeCalculation: () => 1 });

  constructor(bus: Bus) {
    this.bus = bus;
  }

  /** Follows the debts that are left on other gateways. */
  listen(): Promise<void> {
    return this.bus.subscribe<Report>(TOPIC, (report) => {
      if (report.from !== this.bus.address) this.record(report);
    });
  }

  own({ indebtedUntil }: Connection): number {
    return Math.max(0, indebtedUntil - performance.now());
  }

  /** Its own debt, or the one that an earlier connection from its network left, whichever is larger. */
  withInherited(connection: Connection): number {
    const left = this.left.peek(connection.network);
    const inherited = left && connection.openedAt >= left.since ? left.until - performance.now() : 0;
    return Math.max(this.own(connection), inherited);
  }

  charge(connection: Connection, took: number): void {
    if (took <= FREE_QUERY_TIME) return;
    const debt = this.withInherited(connection) + 2 * (took - FREE_QUERY_TIME);
    connection.indebtedUntil = performance.now() + Math.min(debt, MAX_DEBT);
    this.passOn(connection);
  }

  /** Leaves a closed connection's debt to its network. */
  passOn(connection: Connection): void {
    const { network, closedAt } = connection;
    const debt = this.own(connection);
    if (closedAt === undefined || debt === 0) return;
    const report = { from: this.bus.address, network, debt, closedFor: performance.now() - closedAt };
    this.record(report);
    // Without the bus, each gateway still collects its own.
    if (debt >= MIN_REPORTED_DEBT) this.bus.publish(TOPIC, report satisfies Report).catch(() => {});
  }

  private record({ network, debt, closedFor }: Report): void {
    const now = performance.now();
    const known = this.left.peek(network);
    const unpaid = known && known.until > now ? known : { since: now, until: now };
    const since = Math.min(unpaid.since, now - closedFor - CLOSING_TIME);
    this.left.set(network, { since, until: Math.max(unpaid.until, now + debt) });
  }
}
