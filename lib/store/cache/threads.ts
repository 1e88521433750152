// Replies to a recent note are nearly always recent too, but any of them may claim an earlier time. One search below
// the window shows for many of its events that no such reply exists. The window then has their whole threads.
import type { Entry } from './entry.ts';

/** An event leaves `checking` and `whole` as soon as anything below the window names it. */
type State = 'checking' | 'whole' | 'split';

/** For each event of a window, whether an event below the window names it in an `e` tag. */
export class Threads {
  /** The ids by kind, since clients ask about the replies to only a few kinds. */
  private readonly unchecked = new Map<number, Set<string>>();
  /** An unchecked event has its kind here. */
  private readonly states = new Map<string, State | number>();

  add({ id, kind }: Entry): void {
    this.states.set(id, kind);
    this.unchecked.set(kind, (this.unchecked.get(kind) ?? new Set<string>()).add(id));
  }

  delete({ id }: Entry): void {
    this.leaveUnchecked(id);
    this.states.delete(id);
  }

  isWhole(id: string): boolean {
    return this.states.get(id) === 'whole';
  }

  /** Whether a check could still show that its thread is whole. */
  isUndecided(id: string): boolean {
    const state = this.states.get(id);
    return state === 'checking' || typeof state === 'number';
  }

  /** An event below the window names these ids. */
  noteOlder(ids: readonly string[]): void {
    for (const id of ids) {
      this.leaveUnchecked(id);
      if (this.states.has(id)) this.states.set(id, 'split');
    }
  }

  /** Gives the ids to search for: the unchecked ones of `asked`, and then others of their kinds, up to `count`. One check at a time. */
  beginCheck(asked: Iterable<string>, count: number): string[] {
    const ids: string[] = [];
    const kinds = new Set<number>();
    const take = (id: string): void => {
      const kind = this.leaveUnchecked(id);
      if (kind === undefined) return;
      this.states.set(id, 'checking');
      ids.push(id);
      kinds.add(kind);
    };
    for (const id of asked) take(id);
    for (const kind of kinds) {
      for (const id of this.unchecked.get(kind) ?? []) {
        if (ids.length >= count) return ids;
        take(id);
      }
    }
    return ids;
  }

  /** Call after `noteOlder` for all that the search found. Without a complete result, views serve these threads. */
  endCheck(ids: readonly string[], isComplete: boolean): void {
    for (const id of ids) if (this.states.get(id) === 'checking') this.states.set(id, isComplete ? 'whole' : 'split');
  }

  /** Gives the event's kind, if it was unchecked. */
  private leaveUnchecked(id: string): number | undefined {
    const kind = this.states.get(id);
    if (typeof kind !== 'number') return undefined;
    const ids = this.unchecked.get(kind);
    ids?.delete(id);
    if (ids?.size === 0) this.unchecked.delete(kind);
    return kind;
  }
}
