import { setTimeout as sleep } from 'node:timers/promises';
import type { Requester } from '../../lib/bus/requester.ts';
import { monotonicNow } from '../../lib/clock.ts';
import { coalesce } from '../../lib/coalesce.ts';
import type { ServiceContext, StoreContext } from '../../lib/service/context.ts';
import { JOURNAL, type JournalEntry, journalHead } from './journal.ts';
import { Rules } from './rules.ts';
import { type Change, collectionOf, type StateReader, sortable } from './tables.ts';

interface Heartbeat {
  from: string;
  version: number;
  hasStore: boolean;
}

const TOPIC = 'access.version';
const TICK = 300;
const PEER_TIMEOUT = 3000;
/** Every worker hears every announcement, so together they keep to this rate, however many they are. */
const ANNOUNCEMENTS_PER_SECOND = 50;
/** With more changes than this to catch up on, reading everything is quicker. */
const MAX_CATCH_UP = 200;

/** A gateway reads through a validator. */
function remoteState(requester: Requester): StateReader {
  return {
    get: (collection, key) => requester.call('access.get', { collection, key }, 3000),
    list: (collection, page) => requester.call('access.list', { collection, page }, 3000),
  };
}

/**
 * One worker's copy of the rules. Workers announce their version when it changes and now and then, and one that
 * hears of a later version catches up. No announcement has to arrive: a worker with a store also reads the journal
 * on every tick, and so does a gateway that has stopped hearing from those.
 */
export class Replica {
  readonly rules: Rules;
  /** -1 until the first load. */
  version = -1;
  /** Resolves once the rules hold every change that was made before the call. */
  readonly catchUp = coalesce(() => this.readJournal());
  private readonly context: ServiceContext;
  private readonly state: StateReader;
  private readonly hasStore: boolean;
  private readonly peers = new Map<string, { version: number; heardAt: number }>();
  private readonly listeners: (() => void)[] = [];
  private storeHeardAt = 0;
  private announcedAt = 0;
  private timer?: NodeJS.Timeout;
  private isStopped = false;
  private isFailing = false;

  constructor(context: ServiceContext | StoreContext) {
    this.context = context;
    this.rules = new Rules(context.config);
    this.hasStore = 'store' in context;
    this.state = 'store' in context ? context.store.state : remoteState(context.requester);
  }

  get isLoaded(): boolean {
    return this.version >= 0;
  }

  async start(): Promise<void> {
    await this.context.bus.subscribe<Heartbeat>(TOPIC, (heartbeat) => this.hear(heartbeat));
    if (this.hasStore) await this.catchUp();
    else this.refresh();
    this.timer = setInterval(() => this.tick(), TICK).unref();
  }

  stop(): void {
    this.isStopped = true;
    clearInterval(this.timer);
  }

  /** `listener` runs after each change, and when a ban or membership runs out. */
  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Resolves when every worker that is alive has this version, or after PEER_TIMEOUT. */
  async spread(version: number): Promise<void> {
    const deadline = monotonicNow() + PEER_TIMEOUT;
    while (monotonicNow() < deadline && [...this.peers.values()].some((peer) => peer.version < version)) await sleep(3);
  }

  private tick(): void {
    const now = monotonicNow();
    if (this.rules.lapse()) this.notify();
    const interval = (1000 * this.peers.size) / ANNOUNCEMENTS_PER_SECOND;
    const timeout = Math.max(PEER_TIMEOUT, 4 * interval);
    for (const [address, { heardAt }] of this.peers) if (now - heardAt > timeout) this.peers.delete(address);
    if (this.hasStore || !this.isLoaded || now - this.storeHeardAt > TICK * 1.5) this.refresh();
    if (now - this.announcedAt >= interval) this.announce();
  }

  private hear({ from, version, hasStore }: Heartbeat): void {
    if (from === this.context.bus.address || this.isStopped) return;
    this.peers.set(from, { version, heardAt: monotonicNow() });
    if (hasStore) this.storeHeardAt = monotonicNow();
    if (version > this.version) this.refresh();
  }

  private announce(): void {
    if (!this.isLoaded || this.isStopped) return;
    const { bus } = this.context;
    this.announcedAt = monotonicNow();
    const heartbeat: Heartbeat = { from: bus.address, version: this.version, hasStore: this.hasStore };
    bus.publish(TOPIC, heartbeat).catch(() => {});
  }

  private notify(): void {
    for (const listener of this.listeners) listener();
  }

  private refresh(): void {
    this.catchUp().catch((err: unknown) => {
      if (this.isFailing || this.isStopped || !this.isLoaded) return;
      this.isFailing = true;
      this.context.log.warn({ err }, 'cannot read the access lists; the last known ones stay in force');
    });
  }

  private async readJournal(): Promise<void> {
    if (this.isStopped) return;
    if (!this.isLoaded) return this.reload();
    const page = { after: sortable(this.version), limit: MAX_CATCH_UP };
    const entries = await this.state.list<JournalEntry>(JOURNAL, page);
    this.isFailing = false;
    if (entries.length === 0) return;
    const isComplete = entries.every(({ key, value }, index) => value.rows && Number(key) === this.version + 1 + index);
    const rows = entries.flatMap(({ value }) => value.rows ?? []);
    if (!isComplete || rows.length >= MAX_CATCH_UP) return this.reload();
    const changes = rows.map(async ([table, key]) => {
      return { table, key, value: (await this.state.get(collectionOf(table), key)) ?? undefined } as Change;
    });
    this.rules.apply(await Promise.all(changes));
    this.advance(this.version + entries.length);
  }

  private async reload(): Promise<void> {
    // The head first: a change made while the tables are read then lies after it, and is read again.
    const head = await journalHead(this.state);
    await this.rules.load(this.state);
    this.advance(head);
  }

  private advance(version: number): void {
    this.version = version;
    this.notify();
    this.announce();
  }
}

const replicas = new WeakMap<object, Promise<Replica>>();

/**
 * This worker's replica, shared by its features. Ask its `rules`. With a store they are loaded when this resolves;
 * a gateway takes no client before they are.
 */
export function accessOf(context: ServiceContext | StoreContext): Promise<Replica> {
  let started = replicas.get(context.bus);
  if (!started) {
    const replica = new Replica(context);
    started = replica.start().then(() => replica);
    replicas.set(context.bus, started);
  }
  return started;
}

/** Stops this worker's replica, if any feature asked for one. */
export async function stopAccess(context: ServiceContext): Promise<void> {
  (await replicas.get(context.bus))?.stop();
}
