import type { Answer } from '../../lib/bus/messages.ts';
import { type Filter, tagConditionsOf } from '../../lib/nostr/filter.ts';
import { isReplaceable } from '../../lib/nostr/kinds.ts';
import { reasonFor } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Connection } from './connection.ts';
import { FairQueue, Lane } from './fair-queue.ts';
import type { Hooks } from './hooks.ts';
import type { OutputPool } from './output.ts';
import type { Query } from './query.ts';

type Weight = 'light' | 'heavy';

const MAX_IN_FLIGHT = 256;
const MAX_IN_FLIGHT_PER_CONNECTION = 4;
/** A query that may read more events than this is heavy. */
const LIGHT_EVENTS = 3000;
/** What any filter costs, and what one costs whose candidates the store has to sift, in events. */
const FILTER_WEIGHT = 100;
const SIFTING_WEIGHT = 1000;
/** Store time beyond this many milliseconds in one query is a debt, which takes twice as long to pay off. */
const FREE_QUERY_TIME = 50;
/** Past this many milliseconds of debt, all of a connection's queries are heavy; past the second, they pause. */
const HEAVY_DEBT = 500;
const PAUSING_DEBT = 2000;
/** A store outage makes every query slow, and should not be paid for long after it. */
const MAX_DEBT = 6000;
/** While writes are overloaded, the heavy queue rests this many times as long as its queries took. */
const HEAVY_REST = 4;
const MAX_HEAVY_REST = 5000;
/** Lets the validator's own time-out, which says how long the query ran, arrive first. */
const ANSWER_GRACE = 500;

/** About how many events the store may have to read for a filter. */
function reachOf(filter: Filter, verb: Query['verb']): number {
  const { ids, authors, kinds, search, limit = 0 } = filter;
  if (ids) return ids.length;
  if (authors && kinds?.every(isReplaceable)) return authors.length * kinds.length;
  const conditions = tagConditionsOf(filter).length + (authors ? 1 : 0);
  if (verb === 'COUNT' && conditions === 0) return Number.POSITIVE_INFINITY;
  return limit + (search !== undefined || conditions > 1 ? SIFTING_WEIGHT : 0);
}

function debtOf(connection: Connection): number {
  return connection.indebtedUntil - performance.now();
}

function weightOf({ asked, verb, connection }: Query): Weight {
  const reach = asked.reduce((total, filter) => total + FILTER_WEIGHT + reachOf(filter, verb), 0);
  return reach > LIGHT_EVENTS || debtOf(connection) > HEAVY_DEBT ? 'heavy' : 'light';
}

/**
 * Decides when each stored query runs, so that neither a flood nor a costly client starves the others. Heavy queries
 * have a narrow queue of their own, which leaves a validator free for the light ones.
 */
export class Reads {
  private readonly context: ServiceContext;
  private readonly hooks: Hooks;
  private readonly finished: [Weight, Lane<Query>][] = [];
  private readonly answered: (query: Query, answer: Answer) => void;
  private readonly queues: Record<Weight, FairQueue<Query>>;
  /** Oldest first. */
  private readonly waiting = new Set<Query>();
  private heavyRestUntil = 0;
  private readonly sweeper = setInterval(() => this.sweep(), 250).unref();

  constructor(
    context: ServiceContext,
    hooks: Hooks,
    outputs: OutputPool,
    answered: (query: Query, answer: Answer) => void,
    areWritesOverloaded = (): boolean => false,
  ) {
    this.context = context;
    this.hooks = hooks;
    this.answered = answered;
    const { mode, NUM_RELAY_WORKERS, NUM_GATEWAYS } = context.config;
    // A SQLite query has its validator's thread to itself.
    const heavyPlaces = mode === 'cluster' ? 2 : Math.max(1, Math.floor(NUM_RELAY_WORKERS / 2 / NUM_GATEWAYS));
    const isResting = (): boolean => performance.now() < this.heavyRestUntil && areWritesOverloaded();
    this.queues = {
      light: this.makeQueue('light', (running) => running < MAX_IN_FLIGHT, MAX_IN_FLIGHT_PER_CONNECTION),
      heavy: this.makeQueue('heavy', (running) => running < heavyPlaces && !outputs.isCrowded && !isResting(), 1),
    };
  }

  get isIdle(): boolean {
    return this.queues.light.running + this.queues.heavy.running === 0;
  }

  add(query: Query): void {
    const weight = weightOf(query);
    const { reads } = query.connection;
    reads[weight] ??= new Lane();
    query.queuedAt = performance.now();
    this.waiting.add(query);
    this.queues[weight].add(reads[weight], query);
  }

  /** One that has started keeps its place until it is answered, or REQ and CLOSE in a loop would flood the store. */
  cancel(query: Query): void {
    const { light, heavy } = query.connection.reads;
    this.waiting.delete(query);
    light?.waiting.delete(query);
    heavy?.waiting.delete(query);
  }

  resume({ reads: { light, heavy } }: Connection): void {
    if (light?.waiting.size) this.queues.light.wake(light);
    if (heavy?.waiting.size) this.queues.heavy.wake(heavy);
  }

  stop(reason: string): void {
    clearInterval(this.sweeper);
    for (const query of this.waiting) this.answered(query, { type: 'failed', reason });
  }

  private sweep(): void {
    const cutOff = performance.now() - this.context.config.QUERY_TIMEOUT * 1000;
    for (const query of this.waiting) {
      if (query.queuedAt > cutOff) break;
      this.answered(query, { type: 'failed', reason: 'rate-limited: the query waited too long for its turn' });
    }
    // Readers may have made room in the output.
    this.queues.heavy.pump();
  }

  private makeQueue(
    weight: Weight,
    hasRoom: (running: number) => boolean,
    placesPerConnection: number,
  ): FairQueue<Query> {
    const queue: FairQueue<Query> = new FairQueue({
      hasRoom: () => hasRoom(queue.running),
      mayStart({ connection }, lane) {
        // Fetching more for a reader that has not taken the last result would only fill memory.
        if (!connection.output.isEmpty) return false;
        const debt = debtOf(connection);
        return debt <= PAUSING_DEBT && lane.running < (debt > 0 ? 1 : placesPerConnection);
      },
      start: (query, lane) => this.ask(query, lane, weight),
    });
    return queue;
  }

  private ask(query: Query, lane: Lane<Query>, weight: Weight): void {
    const { connection, verb, asked: filters } = query;
    const timeout = this.context.config.QUERY_TIMEOUT * 1000;
    this.waiting.delete(query);
    const receive = (answer: Answer): void => {
      if (answer.took !== undefined) this.charge(connection, answer.took);
      if (weight === 'heavy') this.restAfter(answer.took ?? 0);
      this.answered(query, answer);
      // After the result has reached the output, so that an unread one holds back the next query.
      if (this.finished.push([weight, lane]) === 1) setImmediate(() => this.freePlaces());
    };
    const local = verb === 'REQ' ? this.hooks.read(connection, filters) : undefined;
    if (local) {
      local.then(
        ({ events, more }) => receive({ type: 'events', events, more }),
        (error: unknown) => receive({ type: 'failed', reason: reasonFor(error) }),
      );
    } else {
      this.context.requester.request(
        'queries',
        { verb, filters, source: connection.source },
        timeout + ANSWER_GRACE,
        receive,
      );
    }
  }

  private freePlaces(): void {
    for (const [weight, lane] of this.finished.splice(0)) this.queues[weight].finish(lane);
  }

  private restAfter(took: number): void {
    const now = performance.now();
    this.heavyRestUntil = Math.min(Math.max(this.heavyRestUntil, now) + HEAVY_REST * took, now + MAX_HEAVY_REST);
  }

  private charge(connection: Connection, took: number): void {
    if (took <= FREE_QUERY_TIME) return;
    const debt = Math.max(0, debtOf(connection)) + 2 * (took - FREE_QUERY_TIME);
    connection.indebtedUntil = performance.now() + Math.min(debt, MAX_DEBT);
    const pause = debtOf(connection) - PAUSING_DEBT;
    if (pause > 0) setTimeout(() => this.resume(connection), pause + 10).unref();
  }
}
