import type { Store } from '../../lib/store/store.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { requestReload } from '../access/public.ts';
import { Tally } from './pump.ts';
import type { Contents } from './store-contents.ts';

const WRITES_AT_ONCE = 4;

/** Copies all that a store or a backup holds into a store, and counts as it goes. Safe to repeat. */
export class StoreCopy {
  readonly events = new Tally();
  tombstones = 0;
  records = 0;
  private readonly source: Contents;
  private readonly target: Store;

  constructor(source: Contents, target: Store) {
    this.source = source;
    this.target = target;
  }

  /** Bans, deletions and the marks of replaced versions go first, so that a running target never shows what they hide. */
  async run(): Promise<void> {
    await this.copyState();
    for await (const page of this.source.marks()) {
      await this.target.restoreTombstones(page);
      this.tombstones += page.length;
    }
    await this.copyEvents();
  }

  private async copyState(): Promise<void> {
    for await (const [collection, entries] of this.source.records()) {
      await this.target.state.put(collection, entries);
      this.records += entries.length;
    }
    await requestReload(this.target.state);
  }

  private async copyEvents(): Promise<void> {
    const writes: Promise<void>[] = [];
    for await (const page of this.source.events()) {
      const write = this.write(page);
      // Its failure is met when its turn comes.
      write.catch(() => {});
      if (writes.push(write) === WRITES_AT_ONCE) await writes.shift();
    }
    await Promise.all(writes);
  }

  private async write(page: string[]): Promise<void> {
    for (const outcome of await this.target.write(page.map((json) => ({ event: JSON.parse(json), json })))) {
      if (typeof outcome === 'string') this.events.add(outcome);
      else throw new UsageError(`The store refused an event: ${outcome.reason}`);
    }
  }
}
