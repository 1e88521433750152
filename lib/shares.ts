// Bounded tables and queues that clients fill, built so that no sender can take the room of the others.

/**
 * Counts the places that each sender holds in a table. A sender who is alone may hold `share` places, and each of
 * several fewer. Up to `share` senders always get a first place, so the table holds under three times `share`.
 */
export class Places {
  private readonly held = new Map<string, number>();
  private readonly share: number;
  private total = 0;

  constructor(share: number) {
    this.share = share;
  }

  get isEmpty(): boolean {
    return this.total === 0;
  }

  hasRoom(sender: string, share = this.share): boolean {
    const held = this.held.get(sender) ?? 0;
    return held + this.total < 2 * share || (held === 0 && this.held.size < share);
  }

  /** False, at no cost, if the sender has used up its share. */
  take(sender: string): boolean {
    if (!this.hasRoom(sender)) return false;
    this.hold(sender);
    return true;
  }

  /** Takes a place without asking whether there is room. */
  hold(sender: string): void {
    this.held.set(sender, (this.held.get(sender) ?? 0) + 1);
    this.total++;
  }

  release(sender: string): void {
    const held = this.held.get(sender);
    if (held === undefined) return;
    if (held > 1) this.held.set(sender, held - 1);
    else this.held.delete(sender);
    this.total--;
  }
}

/** A queue in which senders take turns. Each sender's own items keep their order. */
export class Turns<Item, Sender = string> {
  private readonly lines = new Map<Sender, Set<Item>>();

  get isEmpty(): boolean {
    return this.lines.size === 0;
  }

  add(sender: Sender, item: Item): void {
    this.lines.set(sender, (this.lines.get(sender) ?? new Set<Item>()).add(item));
  }

  /** Puts items ahead of the sender's others. */
  addFirst(sender: Sender, items: readonly Item[]): void {
    if (items.length > 0) this.lines.set(sender, new Set([...items, ...(this.lines.get(sender) ?? [])]));
  }

  delete(sender: Sender, item: Item): boolean {
    const line = this.lines.get(sender);
    if (!line?.delete(item)) return false;
    if (line.size === 0) this.lines.delete(sender);
    return true;
  }

  /** Takes the next item, and sends its sender to the back. */
  shift(): Item | undefined {
    for (const [sender, line] of this.lines) {
      const [item] = line;
      line.delete(item as Item);
      this.lines.delete(sender);
      if (line.size > 0) this.lines.set(sender, line);
      return item;
    }
    return undefined;
  }
}

/** How many items with the same `groupOf` are kept before any other group loses one. */
export interface Share<Item> {
  size: number;
  groupOf(item: Item): string;
}

/** The first `limit` items, in their order, except that those beyond a share give way to all that are within theirs. */
export function cutWithShares<Item>(items: readonly Item[], limit: number, shares: readonly Share<Item>[]): Item[] {
  if (items.length <= limit) return [...items];
  let within = items;
  for (const { size, groupOf } of shares) {
    const counts = new Map<string, number>();
    within = within.filter((item) => {
      const group = groupOf(item);
      const count = counts.get(group) ?? 0;
      counts.set(group, count + 1);
      return count < size;
    });
  }
  const kept = new Set(within.slice(0, limit));
  for (const item of items) if (kept.size < limit) kept.add(item);
  return items.filter((item) => kept.has(item));
}
