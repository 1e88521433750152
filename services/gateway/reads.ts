import { reasonForClient, wrapRead } from '../../lib/bus/and-queries.ts';
import type { Answer } from '../../lib/bus/messages.ts';
import { reasonFor } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import { TOO_SLOW } from '../../lib/store/results.ts';
import type { Connection } from './connection.ts';
import { Debts } from './debts.ts';
import { FairQueue, Lane } from './fair-queue.ts';
import type { Hooks } from './hooks.ts';
import { NetworkShares } from './network-shares.ts';
import type { OutputPool } from './output.ts';
import type { Query } from './query.ts';
import { costOf, isPlain } from './query-cost.ts';
import type { WriteLoad } from './writes.ts';

type Weight = 'light' | 'heavy';

const MAX_IN_FLIGHT = 256;
const MAX_IN_FLIGHT_PER_CONNECTION = 4;
const IN_FLIGHT_PER_NETWORK = { least: 2, most: 192 };
/** Milliseconds of store time that one network's light queries in flight may come to. Others' queries wait behind them. */
const WORK_PER_NETWORK = { embedded: 100, cluster: 4000 };
/** A query that may cost more than reading this many events is heavy. */
const LIGHT_COST = 3000;
/** On SQLite, a light query is stopped after this many milliseconds, and starts again as a heavy one. */
const LIGHT_TIME = 300;
/** Past this many milliseconds of debt, all of a connection's queries are heavy; past the second, they pause. */
const HEAVY_DEBT = 500;
const PAUSING_DEBT = 2000;
/** While writes are overloaded, the heavy queue rests this many times as long as its queries took. */
const HEAVY_REST = 4;
const MAX_HEAVY_REST = 5000;
/** Lets the validator's own time-out, which says how long the query ran, arrive first. */
const ANSWER_GRACE = 500;

interface Finished {
  connection: Connection;
  weight: Weight;
  lane: Lane<Query>;
  took: number;
}

/**
 * Decides when each stored query runs, so that neither a flood nor a costly client starves the others. Heavy queries
 * have a narrow queue of their own, which leaves most of the store to the light ones.
 */
export class Reads {
  readonly debts: Debts;
  private readonly context: ServiceContext;
  private readonly hooks: Hooks;
  private readonly writes?: WriteLoad;
  private readonly finished: Finished[] = [];
  private readonly answered: (query: Query, answer: Answer) => void;
  private readonly queues: Record<Weight, FairQueue<Query>>;
  private readonly shares: Record<Weight, NetworkShares>;
  /** Oldest first. */
  private readonly waiting = new Set<Query>();
  /** Connections whose next query waits for their debt to fall. */
  private paused = new Set<Connection>();
  private heavyRestUntil = 0;
  private readonly sweeper = setInterval(() => this.sweep(), 250).unref();

  constructor(
    context: ServiceContext,
    hooks: Hooks,
    outputs: OutputPool,
    answered: (query: Query, answer: Answer) => void,
    writes?: WriteLoad,
  ) {
    this.context = context;
    this.hooks = hooks;
    this.answered = answered;
    this.writes = writes;
    this.debts = new Debts(context.bus);
    const { mode, NUM_RELAY_WORKERS, NUM_GATEWAYS } = context.config;
    // A slow SQLite query has a thread to itself.
    const heavyPlaces = mode === 'cluster' ? 2 : Math.max(2, Math.floor(NUM_RELAY_WORKERS / 2 / NUM_GATEWAYS));
    const isResting = (): boolean => performance.now() < this.heavyRestUntil && writes?.isOverloaded === true;
    this.queues = {
      light: this.makeQueue('light', (running) => running < MAX_IN_FLIGHT, MAX_IN_FLIGHT_PER_CONNECTION),
      heavy: this.makeQueue('heavy', (running) => running < heavyPlaces && !outputs.isCrowded && !isResting(), 1),
    };
    const { least, most } = IN_FLIGHT_PER_NETWORK;
    const lightPlaces = (meanTime: number): number =>
      Math.min(Math.max(WORK_PER_NETWORK[mode] / meanTime, least), most);
    const wake = (connection: Connection): void => this.resume(connection);
    this.shares = {
      light: new NetworkShares(lightPlaces, wake),
      heavy: new NetworkShares(() => heavyPlaces - 1, wake),
    };
  }

  get isIdle(): boolean {
    return this.queues.light.running + this.queues.heavy.running === 0;
  }

  add(query: Query): void {
    this.enqueue(query, costOf(query) > LIGHT_COST || this.debtFor(query) > HEAVY_DEBT ? 'heavy' : 'light');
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

  private enqueue(query: Query, weight: Weight): void {
    const { reads } = query.connection;
    reads[weight] ??= new Lane(query.connection.network);
    query.queuedAt = performance.now();
    this.waiting.add(query);
    this.queues[weight].add(reads[weight], query);
  }

  /** An inherited debt may be a neighbour's, so it spares the queries that cannot be slow. */
  private debtFor(query: Query): number {
    const debt = this.debts.withInherited(query.connection);
    return debt > 0 && isPlain(query) ? this.debts.own(query.connection) : debt;
  }

  private sweep(): void {
    const cutOff = performance.now() - this.context.config.QUERY_TIMEOUT * 1000;
    for (const query of this.waiting) {
      if (query.queuedAt > cutOff) break;
      this.answered(query, { type: 'failed', reason: 'rate-limited: the query waited too long for its turn' });
    }
    const { paused } = this;
    this.paused = new Set();
    for (const connection of paused) this.resume(connection);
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
      mayStart: (query, lane) => {
        const { connection } = query;
        // Fetching more for a reader that has not taken the last result would only fill memory.
        if (!connection.output.isEmpty) return false;
        const debt = this.debtFor(query);
        if (debt > PAUSING_DEBT) this.paused.add(connection);
        if (debt > PAUSING_DEBT || lane.running >= (debt > 0 ? 1 : placesPerConnection)) return false;
        return this.shares[weight].admits(connection);
      },
      start: (query, lane) => this.ask(query, lane, weight),
    });
    return queue;
  }

  private ask(query: Query, lane: Lane<Query>, weight: Weight): void {
    const { connection, verb, asked: filters } = query;
    const { config, requester } = this.context;
    const timeout = config.QUERY_TIMEOUT * 1000;
    const isSqlite = config.mode === 'embedded' && !config.UPSTREAM_RELAY;
    const timeLimit = weight === 'light' && isSqlite ? LIGHT_TIME : undefined;
    const askedAt = performance.now();
    this.waiting.delete(query);
    this.shares[weight].start(connection);
    query.askedAs = connection.source.keys;
    const receive = (answer: Answer): void => {
      if (answer.type === 'failed') answer.reason = reasonForClient(answer.reason);
      // SQLite can overrun a time-out, and then no validator says how long it took.
      const took = answer.took ?? (isSqlite && performance.now() - askedAt > timeout ? timeout : 0);
      this.debts.charge(connection, took);
      if (weight === 'heavy') this.restAfter(Math.max(took, performance.now() - askedAt));
      else if (isPlain(query)) this.writes?.noteRead(performance.now() - askedAt);
      const provedHeavy = timeLimit !== undefined && answer.type === 'failed' && answer.reason === TOO_SLOW;
      if (provedHeavy && !query.ended) this.enqueue(query, 'heavy');
      else this.answered(query, answer);
      // After the result has reached the output, so that an unread one holds back the next query.
      if (this.finished.push({ connection, weight, lane, took }) === 1) setImmediate(() => this.freePlaces());
    };
    const local = verb === 'REQ' ? this.hooks.read(connection, filters) : undefined;
    if (local) {
      local.then(
        ({ events, more }) => receive({ type: 'events', events, more }),
        (error: unknown) => receive({ type: 'failed', reason: reasonFor(error) }),
      );
    } else {
      const message = wrapRead({ verb, filters, source: connection.source, timeLimit });
      requester.request('queries', message, timeout + ANSWER_GRACE, receive);
    }
  }

  private freePlaces(): void {
    for (const { connection, weight, lane, took } of this.finished.splice(0)) {
      // The network's other connections go first.
      this.shares[weight].finish(connection, took);
      this.queues[weight].finish(lane);
    }
  }

  private restAfter(took: number): void {
    const now = performance.now();
    this.heavyRestUntil = Math.min(Math.max(this.heavyRestUntil, now) + HEAVY_REST * took, now + MAX_HEAVY_REST);
  }
}
