// A feature, such as a policy module, may keep any event from a client. AUTH can change its mind, so it is asked again.
import type { Answer } from '../../lib/bus/messages.ts';
import { type EventJson, idOf } from '../../lib/nostr/event-bytes.ts';
import { Places } from '../../lib/shares.ts';
import type { Hooks } from './hooks.ts';
import { Query } from './query.ts';
import type { Reads } from './reads.ts';
import { MISSED_BEFORE_AUTH } from './withheld.ts';

const IDS_PER_NETWORK = 50_000;
const IDS_PER_QUERY = 2000;

interface KeptBack {
  ids: Set<string>;
  /** Some event cannot be offered again, since it was ephemeral or found no room here. */
  hasLost: boolean;
  /** The read of `ids` that is under way. */
  read?: Query;
}

export class SecondOffers {
  private readonly hooks: Hooks;
  private readonly reads: Reads;
  private readonly close: (query: Query, reason: string) => void;
  private readonly keptBack = new Map<Query, KeptBack>();
  private readonly subscriptionOf = new Map<Query, Query>();
  private readonly places = new Places(IDS_PER_NETWORK);

  constructor(hooks: Hooks, reads: Reads, close: (query: Query, reason: string) => void) {
    this.hooks = hooks;
    this.reads = reads;
    this.close = close;
  }

  /** Call with the events that were kept from a client who had `keys`. An ephemeral event has no id here. */
  note(query: Query, keys: readonly string[], ids: readonly (string | undefined)[]): void {
    if (query.ended) return;
    const kept = this.keptBack.get(query) ?? { ids: new Set<string>(), hasLost: false };
    this.keptBack.set(query, kept);
    for (const id of ids) {
      if (id && kept.ids.has(id)) continue;
      if (id && kept.ids.size < IDS_PER_QUERY && this.places.take(query.connection.network)) kept.ids.add(id);
      else kept.hasLost = true;
    }
    if (keys !== query.connection.source.keys) this.offer(query);
  }

  noteResult(query: Query, keys: readonly string[], all: readonly EventJson[], allowed: readonly EventJson[]): void {
    if (allowed.length === all.length) return;
    const sent = new Set(allowed.map(idOf));
    this.note(
      query,
      keys,
      all.map(idOf).filter((id) => !sent.has(id)),
    );
  }

  /** Call when the client has gained a key. The events are read again, as they may have been deleted. */
  offer(query: Query): void {
    const kept = this.keptBack.get(query);
    if (!kept) return;
    if (kept.hasLost) {
      this.close(query, MISSED_BEFORE_AUTH);
      return;
    }
    this.cancelRead(kept);
    kept.read = new Query(query.connection, 'REQ', query.id);
    kept.read.asked = [{ ids: [...kept.ids], limit: kept.ids.size }];
    this.subscriptionOf.set(kept.read, query);
    this.reads.add(kept.read);
  }

  isOwn(read: Query): boolean {
    return this.subscriptionOf.has(read);
  }

  async conclude(read: Query, answer: Answer): Promise<void> {
    const query = this.subscriptionOf.get(read) as Query;
    const isWhole = answer.type === 'events' && !answer.more && answer.gap === undefined;
    const filter = async (): Promise<EventJson[] | undefined> =>
      isWhole ? this.hooks.filterResult(query.connection, answer.events) : undefined;
    const allowed = await filter().catch(() => undefined);
    if (read.ended) return;
    if (!allowed) return this.close(query, MISSED_BEFORE_AUTH);
    const kept = this.keptBack.get(query) as KeptBack;
    this.cancelRead(kept);
    for (const json of allowed) if (kept.ids.delete(idOf(json))) this.places.release(query.connection.network);
    if (kept.ids.size === 0 && !kept.hasLost) this.keptBack.delete(query);
    query.connection.output.sendEvents(query.eventPrefix, allowed, query);
  }

  forget(query: Query): void {
    const kept = this.keptBack.get(query);
    if (!kept) return;
    this.cancelRead(kept);
    for (const _ of kept.ids) this.places.release(query.connection.network);
    this.keptBack.delete(query);
  }

  private cancelRead(kept: KeptBack): void {
    if (!kept.read) return;
    kept.read.end();
    this.reads.cancel(kept.read);
    this.subscriptionOf.delete(kept.read);
    kept.read = undefined;
  }
}
