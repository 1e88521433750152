// NIP-77. The gateway holds each reconciliation's ids, so once they are read no worker's death can disturb it.

import { procedureFor, reasonForClient } from '../../../lib/bus/and-queries.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { type Filter, matchesNothing, parseFilter } from '../../../lib/nostr/filter.ts';
import { OddValues } from '../../../lib/nostr/odd-values.ts';
import { Refusal, reasonFor } from '../../../lib/nostr/refusal.ts';
import { retrying } from '../../../lib/retry.ts';
import type { Client, GatewayContext, GatewayFeature } from '../../../lib/service/gateway-feature.ts';
import { ITEM_BYTES, ItemSet, mergeItems } from '../negentropy/item-set.ts';
import { respond } from '../negentropy/reconcile.ts';
import { ITEMS_PROCEDURE } from '../negentropy/stored-items.ts';
import { NO_BYTES } from '../negentropy/wire.ts';

interface Session {
  client: Client;
  id: string;
  /** Items held or being read, which count against the limits. */
  size: number;
  network: string;
  openedAt: number;
  items?: ItemSet;
  idle?: NodeJS.Timeout;
}

interface Account {
  sessions: Map<string, Session>;
  /** Sessions still being read, with those that were replaced or closed meanwhile. */
  starting: number;
  /** A connection reads one page at a time, however many reconciliations it opens. */
  reading: Promise<unknown>;
}

interface EncodedPage {
  packed: string;
  next?: number;
}

const MAX_SESSIONS = 16;
/** What one address, and the whole gateway, may hold, in multiples of a connection's cap. */
const CAPS_PER_NETWORK = 2;
const CAPS_PER_GATEWAY = 4;
/** In multiples of NEGENTROPY_TIMEOUT, so that a trickle of messages cannot hold memory for ever. */
const LIFETIME = 10;

function settled(promise: Promise<unknown>): Promise<void> {
  return Promise.allSettled([promise]).then(() => {});
}

class OverTheCap extends Refusal {}

class Reconciliations {
  private readonly context: GatewayContext;
  private readonly cap: number;
  private readonly accounts = new Map<Client, Account>();
  private held = 0;
  private readonly heldByNetwork = new Map<string, number>();
  /** All page reads wait in these lines, so that reconciliations cannot crowd REQs out of the validators. */
  private readonly lanes: Promise<unknown>[] = [Promise.resolve(), Promise.resolve()];

  constructor(context: GatewayContext) {
    this.context = context;
    this.cap = context.config.NEGENTROPY_MAX_EVENTS;
  }

  open(client: Client, [, given, filter, message]: unknown[]): void {
    const network = networkOf(client.source.address);
    const session: Session = { client, id: this.idOf(given), size: 0, network, openedAt: monotonicNow() };
    this.close(client, session.id);
    const account = this.accounts.get(client) ?? { sessions: new Map(), starting: 0, reading: Promise.resolve() };
    this.accounts.set(client, account);
    account.sessions.set(session.id, session);
    account.starting++;
    this.start(session, account, filter, message)
      .catch((error: unknown) => this.fail(session, error))
      .finally(() => account.starting--);
  }

  proceed(client: Client, [, given, message]: unknown[]): void {
    const id = this.idOf(given);
    const session = this.accounts.get(client)?.sessions.get(id);
    if (!session) {
      client.send(['NEG-ERR', id, 'closed: no reconciliation is open with this id']);
      return;
    }
    if (monotonicNow() - session.openedAt > LIFETIME * this.context.config.NEGENTROPY_TIMEOUT * 1000) {
      this.close(client, id);
      client.send(['NEG-ERR', id, 'closed: the reconciliation has been open too long, open it again']);
      return;
    }
    try {
      this.answer(session, message);
    } catch (error) {
      this.fail(session, error);
    }
  }

  close(client: Client, given: unknown): void {
    const sessions = this.accounts.get(client)?.sessions;
    const session = typeof given === 'string' ? sessions?.get(given) : undefined;
    if (!session) return;
    sessions?.delete(session.id);
    clearTimeout(session.idle);
    this.hold(session.network, -session.size);
  }

  forget(client: Client): void {
    for (const id of this.accounts.get(client)?.sessions.keys() ?? []) this.close(client, id);
    this.accounts.delete(client);
  }

  revoke(client: Client, reason: string): void {
    for (const session of this.accounts.get(client)?.sessions.values() ?? [])
      this.fail(session, Refusal.fromReason(reason));
  }

  stop(): void {
    for (const { sessions } of this.accounts.values()) {
      for (const session of sessions.values()) this.fail(session, new Refusal('error', 'the relay is shutting down'));
    }
  }

  private idOf(id: unknown): string {
    const longest = this.context.config.MAX_SUBSCRIPTION_ID_LENGTH;
    if (typeof id === 'string' && id !== '' && id.length <= longest) return id;
    throw new Refusal('invalid', `a subscription id must be text of 1 to ${longest} characters`);
  }

  private isOpen(session: Session): boolean {
    return this.accounts.get(session.client)?.sessions.get(session.id) === session;
  }

  private async start(session: Session, account: Account, filter: unknown, message: unknown): Promise<void> {
    const { client, id } = session;
    const { config } = this.context;
    if (this.cap === 0 || config.UPSTREAM_RELAY) throw new Refusal('unsupported', 'this relay does not offer NIP-77');
    if (Math.max(account.sessions.size, account.starting) > MAX_SESSIONS) {
      throw new Refusal('rate-limited', `a connection may have ${MAX_SESSIONS} reconciliations open`);
    }
    const odd = new OddValues();
    const asked = parseFilter(filter, odd.add);
    // A malformed message is refused before the store is read for it.
    respond(new ItemSet(NO_BYTES), message);
    const notice = odd.noticeFor(id);
    if (notice) client.send(['NOTICE', notice]);
    let packed = NO_BYTES;
    for (const screened of await this.context.screenQuery(client, { verb: 'NEG-OPEN', id, filters: [asked] })) {
      packed = mergeItems(packed, await this.read(session, account, screened));
    }
    if (!this.isOpen(session)) return;
    session.items = new ItemSet(packed);
    session.idle = setTimeout(() => {
      this.close(client, id);
      client.send(['NEG-ERR', id, `closed: no message came for ${config.NEGENTROPY_TIMEOUT} seconds`]);
    }, config.NEGENTROPY_TIMEOUT * 1000).unref();
    this.answer(session, message);
  }

  private async read(session: Session, account: Account, filter: Filter): Promise<Buffer> {
    const pages: Buffer[] = [];
    let left = filter.limit ?? Number.POSITIVE_INFINITY;
    for (let rest = filter; left > 0 && !matchesNothing(rest); ) {
      const part = { ...rest, limit: Math.min(left, this.cap + 1 - session.size) };
      const reading = account.reading.then(() => this.inTurn(session, part));
      account.reading = settled(reading);
      const page = await reading;
      if (!page || !this.isOpen(session)) break;
      const packed = Buffer.from(page.packed, 'base64');
      this.charge(session, account, packed.length / ITEM_BYTES);
      pages.unshift(packed);
      left -= packed.length / ITEM_BYTES;
      if (page.next === undefined) break;
      rest = { ...rest, until: page.next };
    }
    return Buffer.concat(pages);
  }

  private inTurn(session: Session, filter: Filter): Promise<EncodedPage | undefined> {
    const lane = this.lanes.shift() as Promise<unknown>;
    const reading = lane.then(() => (this.isOpen(session) ? this.readPage(session, filter) : undefined));
    this.lanes.push(settled(reading));
    return reading;
  }

  /** Asks once more if the validator dies with the request. A read that ran out of time would only do so again. */
  private readPage({ client }: Session, filter: Filter): Promise<EncodedPage> {
    const { requester, config } = this.context;
    const timeout = config.QUERY_TIMEOUT * 1000;
    const retryUntil = monotonicNow() + timeout / 2;
    return retrying(
      () => requester.call(procedureFor(ITEMS_PROCEDURE, [filter]), { filter, source: client.source }, timeout),
      (error) => error instanceof Refusal && error.prefix === 'error' && monotonicNow() < retryUntil,
      2,
    );
  }

  /** Returns what the network now holds. */
  private hold(network: string, change: number): number {
    const ofNetwork = (this.heldByNetwork.get(network) ?? 0) + change;
    if (ofNetwork > 0) this.heldByNetwork.set(network, ofNetwork);
    else this.heldByNetwork.delete(network);
    this.held += change;
    return ofNetwork;
  }

  private charge(session: Session, account: Account, count: number): void {
    session.size += count;
    const ofNetwork = this.hold(session.network, count);
    if (session.size > this.cap) {
      throw new OverTheCap('blocked', `too many events: one reconciliation covers at most ${this.cap}`);
    }
    const ofConnection = [...account.sessions.values()].reduce((sum, { size }) => sum + size, 0);
    if (ofConnection > this.cap || ofNetwork > this.cap * CAPS_PER_NETWORK) {
      throw new Refusal('rate-limited', 'close another reconciliation first');
    }
    if (this.held > this.cap * CAPS_PER_GATEWAY) {
      throw new Refusal('rate-limited', 'the relay is busy with other reconciliations, try again');
    }
  }

  private answer({ client, id, items, idle }: Session, message: unknown): void {
    if (!items) throw new Refusal('invalid', 'wait for the answer to NEG-OPEN before sending NEG-MSG');
    if (client.unread > this.context.config.MAX_BACKLOG_BYTES) {
      throw new Refusal('rate-limited', 'read the earlier answers first');
    }
    idle?.refresh();
    client.send(['NEG-MSG', id, respond(items, message)]);
  }

  private fail(session: Session, error: unknown): void {
    if (!this.isOpen(session)) return;
    if (!(error instanceof Refusal)) this.context.log.error({ err: error }, 'a reconciliation failed');
    this.close(session.client, session.id);
    session.client.send([
      'NEG-ERR',
      session.id,
      reasonForClient(reasonFor(error)),
      ...(error instanceof OverTheCap ? [this.cap] : []),
    ]);
  }
}

export function negentropy(context: GatewayContext): GatewayFeature {
  const reconciliations = new Reconciliations(context);
  const { NEGENTROPY_MAX_EVENTS, UPSTREAM_RELAY } = context.config;
  const refuse = (client: Client, id: string, reason: string): void => {
    reconciliations.close(client, id);
    client.send(['NEG-ERR', id, reason]);
  };
  return {
    verbs: {
      'NEG-OPEN': { handle: (client, message) => reconciliations.open(client, message), refuse },
      'NEG-MSG': { handle: (client, message) => reconciliations.proceed(client, message), refuse },
      'NEG-CLOSE': { handle: (client, [, id]) => reconciliations.close(client, id) },
    },
    revoked: (client, reason) => reconciliations.revoke(client, reason),
    closed: (client) => reconciliations.forget(client),
    stop: () => reconciliations.stop(),
    describe(information) {
      if (NEGENTROPY_MAX_EVENTS === 0 || UPSTREAM_RELAY) return;
      information.supported_nips.push(77);
      information.limitation.max_negentropy_events = NEGENTROPY_MAX_EVENTS;
    },
  };
}
