import { monotonicNow } from '../../lib/clock.ts';

const TICK = 250;

interface Pingable {
  ping(): void;
}

/** Pings every socket at a steady interval, so that no proxy or NAT on the way takes it for idle. */
export class Heartbeat {
  private readonly interval: number;
  /** Soonest first. Sockets keep the phase at which they opened, so their pings do not all fall together. */
  private readonly dueAt = new Map<Pingable, number>();
  private readonly timer = setInterval(() => this.beat(), TICK).unref();

  /** `interval` is in milliseconds. */
  constructor(interval: number) {
    this.interval = interval;
  }

  add(socket: Pingable): void {
    // Due a little early, since it is noticed only at the next tick.
    this.dueAt.set(socket, monotonicNow() + this.interval - TICK / 2);
  }

  remove(socket: Pingable): void {
    this.dueAt.delete(socket);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private beat(): void {
    const now = monotonicNow();
    for (const [socket, dueAt] of this.dueAt) {
      if (dueAt > now) return;
      this.remove(socket);
      this.add(socket);
      socket.ping();
    }
  }
}
