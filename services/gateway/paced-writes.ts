import { NetworkBytes } from './network-bytes.ts';
import { CONNECTIONS_AT_FULL_BACKLOG } from './shares.ts';

/** What a held frame and its timer cost beside the text. */
const OVERHEAD_BYTES = 600;

/** Holds the events that are ahead of a rate limit until their time comes. */
export class PacedWrites<Write extends { frame: string; connection: { network: string } }> {
  private readonly release: (write: Write) => void;
  private readonly timers = new Map<Write, NodeJS.Timeout>();
  /** By network, not by connection, since an event stays here when its connection closes. */
  private readonly bytes: NetworkBytes;

  /** `share` is the bytes that one network may have waiting. */
  constructor(share: number, release: (write: Write) => void) {
    this.bytes = new NetworkBytes(share * CONNECTIONS_AT_FULL_BACKLOG, share);
    this.release = release;
  }

  hasRoomFor(network: string): boolean {
    return this.bytes.hasRoomFor(network);
  }

  hold(write: Write, milliseconds: number): void {
    this.account(write, 1);
    const timer = setTimeout(() => {
      this.remove(write);
      this.release(write);
    }, milliseconds);
    this.timers.set(write, timer);
  }

  /** Gives up all that is held, unreleased. */
  takeAll(): Write[] {
    const writes = [...this.timers.keys()];
    for (const write of writes) this.remove(write);
    return writes;
  }

  private remove(write: Write): void {
    clearTimeout(this.timers.get(write));
    this.timers.delete(write);
    this.account(write, -1);
  }

  private account({ frame, connection: { network } }: Write, sign: 1 | -1): void {
    this.bytes.add(network, sign * (frame.length + OVERHEAD_BYTES));
  }
}
