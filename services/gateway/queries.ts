import type { Answer, LogEntry } from '../../lib/bus/messages.ts';
import { type GatewayMetrics, outcomeOf } from '../../lib/metrics.ts';
import type { EventJson } from '../../lib/nostr/event-bytes.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { isEphemeral } from '../../lib/nostr/kinds.ts';
import { OddValues } from '../../lib/nostr/odd-values.ts';
import { quote, Refusal, reasonFor } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Connection } from './connection.ts';
import { eoseFrame, takesHints } from './eose.ts';
import type { Hooks } from './hooks.ts';
import { LiveFeed, type LiveTarget } from './live-feed.ts';
import type { OutputPool } from './output.ts';
import { Query } from './query.ts';
import { memoryOf, parseQuery, withLimit } from './query-parser.ts';
import { Reads } from './reads.ts';
import { shareRecentEvents } from './recent-handover.ts';
import { replay } from './replay.ts';
import { SearchIntake } from './search-intake.ts';
import { SecondOffers } from './second-offers.ts';
import { CONNECTIONS_AT_FULL_BACKLOG } from './shares.ts';
import { TimeSlicer } from './time-slicer.ts';
import { type HeldEvent, MISSED_BEFORE_AUTH, Withheld } from './withheld.ts';
import type { WriteLoad } from './writes.ts';

/** Filters of up to this size in all are accepted even from a connection to a gateway that is full. */
const GUARANTEED_FILTER_BYTES = 512 * 1024;

type StoredResult = Extract<Answer, { type: 'events' }>;

/** Takes each REQ and COUNT from its arrival to its answer, and a subscription on to its end. */
export class Queries {
  private readonly context: ServiceContext;
  private readonly hooks: Hooks;
  private readonly metrics: GatewayMetrics;
  private readonly reads: Reads;
  private readonly feed: LiveFeed;
  private readonly withheld: Withheld;
  private readonly secondOffers: SecondOffers;
  private readonly slicer = new TimeSlicer();
  private readonly searches = new SearchIntake(this.slicer);
  private readonly logStarts = new Map<Query, Promise<number>>();
  private logHead?: Promise<number>;
  private filterBytes = 0;

  constructor(context: ServiceContext, hooks: Hooks, metrics: GatewayMetrics, outputs: OutputPool, writes?: WriteLoad) {
    this.context = context;
    this.hooks = hooks;
    this.metrics = metrics;
    this.withheld = new Withheld(() => hooks.privacy, context.config.MAX_BACKLOG_BYTES);
    const answered = (query: Query, answer: Answer): void => {
      this.conclude(query, answer).catch((error: unknown) => this.fail(query, error));
    };
    this.reads = new Reads(context, hooks, outputs, answered, writes);
    this.secondOffers = new SecondOffers(hooks, this.reads, (query, reason) => this.close(query, reason));
    const target: LiveTarget = {
      heard: (event) => hooks.onLogEvent(event),
      deliver: (query, live) => this.deliver(query, live),
      close: (query, reason) => this.close(query, reason),
    };
    this.feed = new LiveFeed(context.config, context.peerClocks, target, this.slicer);
  }

  get subscriptionCount(): number {
    return this.feed.size;
  }

  get isIdle(): boolean {
    return this.reads.isIdle && this.searches.isIdle && this.logStarts.size === 0;
  }

  async start(): Promise<void> {
    const { bus, log } = this.context;
    await this.reads.debts.listen();
    await shareRecentEvents(bus, this.feed, (err) => log.warn({ err }, 'cannot pass recent events to a new gateway'));
  }

  open(connection: Connection, verb: 'REQ' | 'COUNT', id: string, inputs: unknown[], size: number): void {
    const query = this.register(connection, verb, id);
    try {
      const odd = new OddValues();
      const filters = parseQuery(id, inputs, this.context.config, odd.add);
      query.size = memoryOf(filters, size);
      connection.filterBytes += query.size;
      this.filterBytes += query.size;
      this.checkRoom(connection);
      const notice = odd.noticeFor(id);
      if (notice) connection.send(['NOTICE', notice]);
      if (filters.every(({ search }) => search === undefined)) this.screen(query, filters);
      else this.searches.add(query, filters, () => this.screen(query, filters));
    } catch (error) {
      this.fail(query, error);
    }
  }

  /** Refuses a query unread. Like any REQ, it still replaces the subscription of its id. */
  refuse(connection: Connection, verb: 'REQ' | 'COUNT', id: string, refusal: Refusal): void {
    this.fail(this.register(connection, verb, id), refusal);
  }

  unsubscribe(connection: Connection, id: string): void {
    const query = connection.subscriptions.get(id);
    if (query) this.end(query);
  }

  closeSubscriptions(connection: Connection, reason: string, chosen?: (filter: Filter) => boolean): void {
    for (const query of connection.subscriptions.values()) {
      if (!chosen || query.filters.some(({ filter }) => chosen(filter))) this.close(query, reason);
    }
  }

  closeAll(connection: Connection, reason: string): void {
    for (const query of [...connection.subscriptions.values(), ...(connection.counts ?? [])]) this.close(query, reason);
  }

  /** Sends the open subscriptions what the connection's new key may read. One that is being read notices by itself. */
  authenticated(connection: Connection): void {
    for (const query of connection.subscriptions.values()) {
      if (query.lack && this.feed.pause(query)) this.readAgain(query);
      this.secondOffers.offer(query);
    }
  }

  disconnected(connection: Connection): void {
    for (const query of [...connection.subscriptions.values(), ...(connection.counts ?? [])]) this.end(query);
    this.reads.debts.passOn(connection);
  }

  outputEmptied(connection: Connection): void {
    this.reads.resume(connection);
  }

  wants(kind: number, marks: Int32Array, start: number, end: number): boolean {
    return this.feed.wants(kind, marks, start, end);
  }

  logged(entry: LogEntry, position: number): void {
    this.feed.receive(entry, position);
  }

  logInterrupted(connections: Iterable<Connection>): void {
    this.logHead = undefined;
    this.feed.forgetPositions();
    for (const connection of connections) {
      this.closeSubscriptions(connection, 'error: live delivery was interrupted, subscribe again');
    }
  }

  /** Refuses the queries that have not started. */
  stop(reason: string): void {
    this.reads.stop(reason);
    this.feed.stop();
  }

  private register(connection: Connection, verb: 'REQ' | 'COUNT', id: string): Query {
    const query = new Query(connection, verb, id);
    if (verb === 'REQ') {
      this.unsubscribe(connection, id);
      connection.subscriptions.set(id, query);
    } else {
      connection.counts = (connection.counts ?? new Set<Query>()).add(query);
    }
    return query;
  }

  private checkRoom({ subscriptions, counts, filterBytes }: Connection): void {
    const { MAX_SUBSCRIPTIONS, MAX_BACKLOG_BYTES } = this.context.config;
    if (subscriptions.size + (counts?.size ?? 0) > MAX_SUBSCRIPTIONS) {
      throw new Refusal('rate-limited', `too many open subscriptions, the limit is ${MAX_SUBSCRIPTIONS}`);
    }
    const isGatewayFull = this.filterBytes > MAX_BACKLOG_BYTES * CONNECTIONS_AT_FULL_BACKLOG;
    if (filterBytes > (isGatewayFull ? GUARANTEED_FILTER_BYTES : MAX_BACKLOG_BYTES)) {
      throw new Refusal('rate-limited', 'the filters of the open subscriptions are too large, close some');
    }
  }

  private screen(query: Query, filters: Filter[]): void {
    const { connection, verb, id } = query;
    try {
      const screened = this.hooks.screenQuery(connection, { verb, id, filters }, () => query.signal());
      if (!(screened instanceof Promise)) this.begin(query, screened);
      else screened.then((allowed) => this.begin(query, allowed)).catch((error: unknown) => this.fail(query, error));
    } catch (error) {
      this.fail(query, error);
    }
  }

  private begin(query: Query, filters: Filter[]): void {
    if (query.ended) return;
    query.filters = filters.map((filter) => this.hooks.liveFilterFor(filter));
    query.asked = filters.map((filter) => withLimit(filter, this.context.config));
    if (query.verb === 'REQ') {
      this.feed.add(query);
      this.logStarts.set(query, this.readLogHead());
    }
    this.reads.add(query);
  }

  // REQs that arrive together share one read. It goes out ahead of any EVENT that follows them on their sockets.
  private readLogHead(): Promise<number> {
    if (!this.logHead) {
      this.logHead = this.context.bus.head();
      // Each query hears of a failure when it awaits this.
      this.logHead.catch(() => {});
      process.nextTick(() => {
        this.logHead = undefined;
      });
    }
    return this.logHead;
  }

  private async conclude(query: Query, answer: Answer): Promise<void> {
    const { connection, id } = query;
    if (query.ended) return;
    if (this.secondOffers.isOwn(query)) return this.secondOffers.conclude(query, answer);
    if (answer.type === 'failed') return this.refuseWith(query, answer.reason);
    if (answer.type === 'count') {
      const isPartial = query.askedAs.length === 0 && this.withheld.needsAuth(query);
      connection.send(['COUNT', id, isPartial ? { ...answer.result, approximate: true } : answer.result]);
      this.end(query);
    } else if (answer.type === 'events') {
      if (query.lack) return this.concludeAfterAuth(query, answer);
      const logStart = (await this.logStarts.get(query)) ?? 0;
      const stored = answer.events;
      const { keys } = connection.source;
      const filtered = this.hooks.filterResult(connection, stored);
      const allowed = filtered instanceof Promise ? await filtered : filtered;
      const { feed, hooks } = this;
      const recent = query.asked.some((filter) => feed.recent.isAskedBy(filter))
        ? await replay(query, allowed, { feed, hooks, maxBytes: this.context.config.MAX_RESULT_BYTES })
        : undefined;
      const events = recent?.events ?? allowed;
      if (query.ended) return;
      if (this.withheld.isOutdated(query)) return this.readAgain(query);
      this.logStarts.delete(query);
      if (answer.gap !== undefined && !takesHints(id, this.context.config.EOSE_HINTS)) {
        // A plain EOSE would call the result complete. The events outlast the subscription, to go ahead of its CLOSED.
        connection.output.sendEvents(query.eventPrefix, events, { ended: false });
        return this.refuseWith(query, answer.gap);
      }
      connection.output.sendEvents(query.eventPrefix, events, query);
      if (answer.gap !== undefined) connection.output.send(JSON.stringify(['NOTICE', answer.gap]), query);
      const isFiltered = allowed.length < stored.length || recent?.isKeptByModule;
      const shortfall = this.withheld.open(query, stored) ?? (isFiltered ? 'possible' : undefined);
      for (const held of recent?.withheld ?? []) this.withheld.hold(query, held);
      connection.output.send(
        eoseFrame(id, recent?.isCut || answer.more, shortfall, this.context.config.EOSE_HINTS),
        query,
      );
      query.unknownWords = answer.unknownWords;
      this.feed.goLive(query, recent?.events ?? stored, logStart);
      this.secondOffers.noteResult(query, keys, stored, allowed);
      if (recent?.isKeptByModule) this.secondOffers.note(query, keys, [undefined]);
    }
    this.metrics.queries.inc({ verb: query.verb, outcome: 'ok' });
    this.metrics.observeStage('query', performance.now() - query.receivedAt);
  }

  private readAgain(query: Query): void {
    if (query.lack) query.asked = this.withheld.filtersAfterAuth(query);
    this.reads.add(query);
  }

  /** The subscription has had its EOSE, so these events reach the client as live ones do. */
  private async concludeAfterAuth(query: Query, { events, more, gap }: StoredResult): Promise<void> {
    const { connection, id } = query;
    const allowed: EventJson[] = await this.hooks.filterResult(connection, events);
    if (query.ended) return;
    if (query.askedAs !== connection.source.keys) return this.readAgain(query);
    const { stored, ephemeral, isWhole } = this.withheld.settle(query, allowed, more);
    if (gap !== undefined || !isWhole) return this.close(query, gap ?? MISSED_BEFORE_AUTH);
    connection.output.sendEvents(query.eventPrefix, stored, query);
    const { MAX_LIMIT } = this.context.config;
    // A client that chose its own limit expects the cut.
    if (more && query.filters.some(({ filter: { limit = Number.POSITIVE_INFINITY } }) => limit > MAX_LIMIT)) {
      const notice = `info: ${quote(id)} matches more private events than were sent, ask for the older ones`;
      connection.output.send(JSON.stringify(['NOTICE', notice]), query);
    }
    for (const live of ephemeral) this.deliver(query, live);
    this.feed.goLive(query, stored, query.logStart);
  }

  private deliver(query: Query, live: HeldEvent): void {
    const withheld = this.hooks.withholds(query.connection, live.event);
    if (withheld instanceof Promise) {
      const { keys } = query.connection.source;
      const { id, kind } = live.event;
      withheld
        .then((value) =>
          value
            ? this.secondOffers.note(query, keys, [isEphemeral(kind) ? undefined : id])
            : this.sendLive(query, live),
        )
        .catch((error: unknown) => this.fail(query, error));
    } else if (withheld) {
      this.withheld.hold(query, live);
    } else {
      this.sendLive(query, live);
    }
  }

  private sendLive(query: Query, { json }: HeldEvent): void {
    query.connection.output.send(`${query.eventPrefix}${json}]`, query);
    this.metrics.delivered.inc();
  }

  private fail(query: Query, error: unknown): void {
    if (query.ended) return;
    if (!(error instanceof Refusal)) this.context.log.error({ err: error }, 'a query failed');
    this.refuseWith(query, reasonFor(error));
  }

  private refuseWith(query: Query, reason: string): void {
    this.metrics.queries.inc({ verb: query.verb, outcome: outcomeOf(reason) });
    this.close(query, reason);
  }

  private close(query: Query, reason: string): void {
    if (query.ended) return;
    this.end(query);
    this.hooks.refusing(query.connection, reason);
    query.connection.send(['CLOSED', query.id, reason]);
  }

  private end(query: Query): void {
    const { connection } = query;
    query.end();
    if (query.verb === 'REQ') connection.subscriptions.delete(query.id);
    else connection.counts?.delete(query);
    connection.filterBytes -= query.size;
    this.filterBytes -= query.size;
    this.logStarts.delete(query);
    this.searches.cancel(query);
    this.reads.cancel(query);
    this.feed.remove(query);
    this.withheld.close(query);
    this.secondOffers.forget(query);
  }
}
