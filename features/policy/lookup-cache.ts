import { LRUCache } from 'lru-cache';
import type { Eventually } from './policy.ts';

/** Remembers look-ups, and shares one that is under way. A failure is not remembered. */
export class LookupCache<T extends NonNullable<unknown>> {
  private readonly known: LRUCache<string, T>;
  private readonly pending = new Map<string, Promise<T>>();
  private readonly lifetimeOf: (value: T) => number;

  constructor(max: number, lifetimeOf: (value: T) => number) {
    this.known = new LRUCache({ maxSize: max, sizeCalculation: () => 1 });
    this.lifetimeOf = lifetimeOf;
  }

  get(key: string, look: () => Promise<T>): Eventually<T> {
    const known = this.known.get(key) ?? this.pending.get(key);
    if (known !== undefined) return known;
    const looking = look()
      .then((value) => this.set(key, value))
      .finally(() => this.pending.delete(key));
    this.pending.set(key, looking);
    return looking;
  }

  /** A lifetime of 0 keeps the value out. */
  set(key: string, value: T, ttl = this.lifetimeOf(value)): T {
    if (ttl > 0) this.known.set(key, value, { ttl });
    return value;
  }
}
