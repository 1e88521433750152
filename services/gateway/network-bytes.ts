/** Memory that the networks share. Each may hold only as much as is still free, so floods leave room for a newcomer. */
export class NetworkBytes {
  total = 0;
  private readonly limit: number;
  private readonly maxShare: number;
  private readonly held = new Map<string, number>();

  constructor(limit: number, maxShare = limit) {
    this.limit = limit;
    this.maxShare = maxShare;
  }

  hasRoomFor(network: string): boolean {
    return this.total === 0 || (this.held.get(network) ?? 0) < Math.min(this.maxShare, this.limit - this.total);
  }

  /** Negative bytes give room back. */
  add(network: string, bytes: number): void {
    const held = (this.held.get(network) ?? 0) + bytes;
    if (held > 0) this.held.set(network, held);
    else this.held.delete(network);
    this.total += bytes;
  }
}
