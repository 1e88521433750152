import type { Connection } from './connection.ts';

/** The weight of the newest query in a network's mean. */
const SMOOTHING = 1 / 8;
/** A network is taken to ask queries of this many milliseconds until it has shown otherwise. */
const ASSUMED_TIME = 12;

interface Share {
  running: number;
  meanTime: number;
  /** Connections that were held back, longest first. */
  held: Set<Connection>;
}

/** Limits the queries in flight from one network, so that opening more connections gains a client little. */
export class NetworkShares {
  private readonly placesFor: (meanTime: number) => number;
  private readonly wake: (connection: Connection) => void;
  /** Only networks with a query in flight. */
  private readonly shares = new Map<string, Share>();

  constructor(placesFor: (meanTime: number) => number, wake: (connection: Connection) => void) {
    this.placesFor = placesFor;
    this.wake = wake;
  }

  /** After false, the connection is woken when its turn has come. */
  admits(connection: Connection): boolean {
    const share = this.shares.get(connection.network);
    if (!share || this.hasRoom(share)) return true;
    share.held.add(connection);
    return false;
  }

  start({ network }: Connection): void {
    const share = this.shares.get(network);
    if (share) share.running++;
    else this.shares.set(network, { running: 1, meanTime: ASSUMED_TIME, held: new Set() });
  }

  finish({ network }: Connection, took: number): void {
    const share = this.shares.get(network) as Share;
    share.running--;
    share.meanTime += SMOOTHING * (took - share.meanTime);
    for (const connection of share.held) {
      if (!this.hasRoom(share)) break;
      share.held.delete(connection);
      this.wake(connection);
    }
    if (share.running === 0) this.shares.delete(network);
  }

  private hasRoom({ running, meanTime }: Share): boolean {
    return running < this.placesFor(meanTime);
  }
}
