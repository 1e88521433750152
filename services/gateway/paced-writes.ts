import { CONNECTIONS_AT_FULL_BACKLOG } from './shares.ts';

/** What a held frame and its timer cost beside the text. */
const OVERHEAD_BYTES = 600;

/** Holds the events that are ahead of a rate limit until their time comes. */
export class PacedWrites<Write extends { frame: string; connection: { network: string } }> {
  private readonly share: number;
  private readonly release: (write: Write) => void;
  private readonly timers = new Map<Write, NodeJS.Timeout>();
  /** By network, not by connection, since an event stays here when its connection closes. */
  private readonly bytesByNetwork = new Map<string, number>();
  private bytes = 0;

  /** `share` is the bytes that one network may have waiting. */
  constructor(share: number, release: (write: Write) => void) {
    this.share = share;
    this.release = release;
  }

  hasRoomFor(network: string): boolean {
    if (this.bytes === 0) return true;
    // The fuller it is, the less each may hold, so that a few floods cannot take the room of a small burst.
    const free = this.share * CONNECTIONS_AT_FULL_BACKLOG - this.bytes;
    return (this.bytesByNetwork.get(network) ?? 0) < Math.min(this.share, free);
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
    const change = sign * (frame.length + OVERHEAD_BYTES);
    const held = (this.bytesByNetwork.get(network) ?? 0) + change;
    if (held > 0) this.bytesByNetwork.set(network, held);
    else this.bytesByNetwork.delete(network);
    this.bytes += change;
  }
}
