import { nowInSeconds } from '../../lib/nostr/event.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import { OWN_COLLECTIONS, type Store } from '../../lib/store/store.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { JOURNAL, requestReload } from '../access/public.ts';
import { Tally } from './pump.ts';

const STATE_PAGE = 1000;
const WRITES_AT_ONCE = 4;

/** Copies all that one store holds into another, and counts as it goes. Safe to repeat. */
export class StoreCopy {
  readonly events = new Tally();
  tombstones = 0;
  records = 0;
  private readonly source: Store;
  private readonly target: Store;

  constructor(source: Store, target: Store) {
    this.source = source;
    this.target = target;
  }

  /** Bans, deletions and the marks of replaced versions go first, so that a running target never shows what they hide. */
  async run(): Promise<void> {
    await this.copyState();
    for await (const page of this.source.tombstones()) {
      await this.target.restoreTombstones(page);
      this.tombstones += page.length;
    }
    await this.copyEvents();
  }

  private async copyState(): Promise<void> {
    const { state } = this.source;
    for (const collection of await state.collections()) {
      // Each store numbers its own changes, and keeps its own notes on its scores.
      if (collection === JOURNAL || collection.startsWith(OWN_COLLECTIONS)) continue;
      for (let after: string | undefined; ; ) {
        const page = await state.list(collection, { after, limit: STATE_PAGE });
        if (page.length === 0) break;
        await this.target.state.put(collection, page);
        this.records += page.length;
        after = page.at(-1)?.key;
      }
    }
    await requestReload(this.target.state);
  }

  private async copyEvents(): Promise<void> {
    const writes: Promise<void>[] = [];
    for await (const page of this.source.scan({}, { visibility: SEE_ALL, now: nowInSeconds(), order: 'oldest' })) {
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
      else throw new UsageError(`The cluster's store refused an event: ${outcome.reason}`);
    }
  }
}
