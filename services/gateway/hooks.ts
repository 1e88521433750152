import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { EventJson } from '../../lib/nostr/event-bytes.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { type Privacy, SEE_ALL } from '../../lib/nostr/visibility.ts';
import { searchTestOf } from '../../lib/search/live.ts';
import { firstResult, passThrough } from '../../lib/service/features.ts';
import type { Client, ClientQuery, GatewayFeature, Verb } from '../../lib/service/gateway-feature.ts';
import type { QueryResult } from '../../lib/store/store.ts';
import type { LiveFilter } from './live-index.ts';

/** Runs one hook across all features. Each stays synchronous unless a feature has to wait. */
export class Hooks {
  readonly features: GatewayFeature[] = [];

  /** The reason to refuse the event, or else the milliseconds for which to hold it. Undefined if no rate applies. */
  screenEvent(client: Client, mayWait: boolean): string | number | undefined {
    let wait: number | undefined;
    for (const feature of this.features) {
      const verdict = feature.screenEvent?.(client, mayWait);
      if (typeof verdict === 'string') return verdict;
      if (verdict !== undefined) wait = Math.max(wait ?? 0, verdict);
    }
    return wait;
  }

  screenQuery(client: Client, query: ClientQuery, signal: () => AbortSignal): Filter[] | Promise<Filter[]> {
    return passThrough(this.features, query.filters, (feature, filters) =>
      feature.screenQuery?.(client, { ...query, filters }, signal),
    );
  }

  read(client: Client, filters: readonly Filter[]): Promise<QueryResult> | undefined {
    for (const feature of this.features) {
      const result = feature.read?.(client, filters);
      if (result) return result;
    }
    return undefined;
  }

  refusing(client: Client, reason: string): void {
    for (const feature of this.features) feature.refusing?.(client, reason);
  }

  onLogEvent(event: NostrEvent): void {
    for (const feature of this.features) feature.onLogEvent?.(event);
  }

  /** Throws a Refusal for a bad search. */
  liveFilterFor(filter: Filter): LiveFilter {
    if (filter.search === undefined) return { filter };
    for (const feature of this.features) {
      const own = feature.liveFilter?.(filter);
      if (own) return { filter: own.filter, matchesSearch: own.matches };
    }
    return { filter, matchesSearch: searchTestOf(filter.search) };
  }

  withholds(client: Client, event: NostrEvent): true | undefined | Promise<true | undefined> {
    return firstResult<GatewayFeature, true>(this.features, (feature) => {
      const withheld = feature.withholds?.(client, event);
      return withheld instanceof Promise ? withheld.then((value) => value || undefined) : withheld || undefined;
    });
  }

  filterResult(client: Client, events: EventJson[]): EventJson[] | Promise<EventJson[]> {
    // Only a feature that wants the text pays for decoding it.
    if (!this.features.some((feature) => feature.filterResult)) return events;
    return passThrough(this.features, events.map(String), (feature, remaining) =>
      feature.filterResult?.(client, remaining),
    );
  }

  verb(verb: string): Verb | undefined {
    return this.features.find(({ verbs }) => verbs && Object.hasOwn(verbs, verb))?.verbs?.[verb];
  }

  get privacy(): Privacy {
    for (const { privacy } of this.features) if (privacy) return privacy;
    return SEE_ALL;
  }

  get maxEventWait(): number {
    return Math.max(0, ...this.features.map(({ maxEventWait = 0 }) => maxEventWait));
  }

  get isReady(): boolean {
    return this.features.every((feature) => feature.isReady?.() ?? true);
  }
}
