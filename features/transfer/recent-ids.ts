import { LRUCache } from 'lru-cache';

/** Remembers the latest event ids, or pubkeys. */
export class RecentIds {
  private readonly ids: LRUCache<string, true>;

  constructor(max = 50_000, ttl?: number) {
    this.ids = new LRUCache({ max, ttl });
  }

  has(id: string): boolean {
    return this.ids.has(keyOf(id));
  }

  add(id: string): void {
    this.ids.set(keyOf(id), true);
  }

  delete(id: string): void {
    this.ids.delete(keyOf(id));
  }
}

/** A copy at half the size. The id itself may be a slice, which would keep its whole event in memory. */
function keyOf(id: string): string {
  return Buffer.from(id, 'hex').toString('latin1');
}
