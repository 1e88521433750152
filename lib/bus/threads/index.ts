import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { monotonicNow } from '../../clock.ts';
import { Refusal, reasonFor } from '../../nostr/refusal.ts';
import type { BatchHandler, Bus, ConsumeOptions, Consumer, LogFollower, QueueStatus } from '../bus.ts';
import { type LogEntry, type Message, QUEUES, type Queue, type Reply } from '../messages.ts';
import { failMessages } from '../replier.ts';
import { Board, bytesOf } from './board.ts';
import type { ClaimRequest, FromHub, Peer, Ticket } from './hub.ts';
import { Lane } from './lane.ts';

export { portsOf, ThreadHub, type Ticket } from './hub.ts';

type FromPeer =
  | { type: 'work'; queue: Queue; messages: Message[] }
  | { type: 'consuming'; queue: Queue }
  | { type: 'replies'; replies: Reply[] }
  | { type: 'entry'; entry: LogEntry; position: number }
  | { type: 'topic'; topic: string; payload: unknown };

const MAX_QUEUE_BYTES = 128 * 1024 * 1024;

/** The embedded Bus: message ports between the threads of one process. A thread's death shows as a gap. */
export class ThreadBus implements Bus {
  readonly address: string;
  private readonly ticket: Ticket;
  private readonly board: Board;
  private readonly peers = new Map<string, Peer>();
  private readonly lanes = new Map<Queue, Lane>();
  /** Sends that wait for their queue to have a consumer. */
  private readonly held: Record<Queue, Message[][]> = { events: [], verified: [], queries: [] };
  private readonly topics = new Map<string, ((payload: never) => void)[]>();
  private readonly claimAnswers: ((granted: boolean) => void)[] = [];
  /** Entries that overtook another thread's. */
  private readonly earlyEntries = new Map<number, LogEntry>();
  private replyHandler?: (replies: Reply[]) => void;
  private follower?: LogFollower;
  private nextPosition = 0;
  private closed = false;

  constructor(ticket: Ticket) {
    this.ticket = ticket;
    this.address = ticket.address;
    this.board = new Board(ticket.memory);
    const { port1, port2 } = new MessageChannel();
    this.peers.set(this.address, { address: this.address, slot: ticket.slot, port: port1 });
    port2.on('message', (message: FromPeer) => this.fromPeer(message));
    for (const peer of ticket.peers) this.meet(peer);
    ticket.hub.on('message', (message: FromHub) => this.fromHub(message));
  }

  async send<Q extends Queue>(queue: Q, messages: Message<Q>[]): Promise<void> {
    this.catchUpWithHub();
    if (this.depthOf(queue) >= this.ticket.maxDepth || this.bytesIn(queue) >= MAX_QUEUE_BYTES) {
      throw new Refusal('rate-limited', 'the relay is overloaded');
    }
    this.held[queue].push(messages);
    this.dispatch(queue);
  }

  async consume<Q extends Queue>(queue: Q, options: ConsumeOptions, handler: BatchHandler<Q>): Promise<Consumer> {
    const lane = new Lane(this.board, this.ticket.slot, queue, options, async (messages, makeRoom) => {
      try {
        await handler(messages as Message<Q>[], false, makeRoom);
      } catch (error) {
        await failMessages(this, messages, reasonFor(error));
      }
    });
    this.lanes.set(queue, lane);
    this.tellAll({ type: 'consuming', queue });
    return lane;
  }

  async reply(address: string, replies: Reply[]): Promise<void> {
    if (!this.peers.has(address)) this.catchUpWithHub();
    tell(this.peers.get(address)?.port, { type: 'replies', replies });
  }

  async onReplies(handler: (replies: Reply[]) => void): Promise<void> {
    this.replyHandler = handler;
  }

  async append(entry: LogEntry): Promise<void> {
    const position = this.board.advanceHead();
    this.catchUpWithHub();
    for (const { slot, port } of this.peers.values()) {
      if (this.board.isFollowing(slot)) tell(port, { type: 'entry', entry, position });
    }
  }

  async head(): Promise<number> {
    return this.board.head();
  }

  async follow(follower: LogFollower): Promise<void> {
    this.follower = follower;
    this.board.setFollowing(this.ticket.slot);
    this.nextPosition = this.board.head() + 1;
  }

  async publish(topic: string, payload: unknown): Promise<void> {
    this.tellAll({ type: 'topic', topic, payload });
  }

  async subscribe<T>(topic: string, handler: (payload: T) => void): Promise<void> {
    this.topics.set(topic, [...(this.topics.get(topic) ?? []), handler]);
  }

  async claim(key: string, owner: string, ttl: number): Promise<boolean> {
    this.catchUpWithHub();
    this.ticket.hub.postMessage({ key, owner, ttl } satisfies ClaimRequest);
    return new Promise((resolve) => this.claimAnswers.push(resolve));
  }

  async status(): Promise<Record<Queue, QueueStatus>> {
    this.catchUpWithHub();
    const statusOf = (queue: Queue): QueueStatus => {
      const waits = [...this.peers.values()].map(({ slot }) => this.board.waited(slot, queue));
      const heldFor = monotonicNow() - (this.held[queue][0]?.[0]?.sentAt ?? monotonicNow());
      return { depth: this.depthOf(queue), age: Math.max(heldFor, ...waits) / 1000 };
    };
    return { events: statusOf('events'), verified: statusOf('verified'), queries: statusOf('queries') };
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const queue of QUEUES) this.board.setConsuming(this.ticket.slot, queue, false);
    for (const { port } of this.peers.values()) port.close();
    for (const answer of this.claimAnswers.splice(0)) answer(false);
    this.ticket.hub.close();
  }

  private depthOf(queue: Queue): number {
    let depth = 0;
    for (const messages of this.held[queue]) depth += messages.length;
    for (const { slot } of this.peers.values()) depth += this.board.pending(slot, queue);
    return depth;
  }

  private bytesIn(queue: Queue): number {
    let bytes = 0;
    for (const messages of this.held[queue]) bytes += bytesOf(messages);
    for (const { slot } of this.peers.values()) bytes += this.board.pendingBytes(slot, queue);
    return bytes;
  }

  private dispatch(queue: Queue): void {
    for (const held = this.held[queue]; held.length > 0; ) {
      const consumer = this.leastBusyConsumer(queue);
      if (!consumer) return;
      const messages = held.shift() ?? [];
      this.board.addPending(consumer.slot, queue, messages);
      try {
        tell(consumer.port, { type: 'work', queue, messages });
      } catch {
        // Cloning overflows the stack on a value that is nested deeply enough.
        this.board.finish(consumer.slot, queue, messages, monotonicNow());
        void failMessages(this, messages, 'error: the request could not be passed on');
      }
    }
  }

  // Waiting time counts too, which steers work around a thread that is stuck in one slow query.
  private leastBusyConsumer(queue: Queue): Peer | undefined {
    let best: Peer | undefined;
    let leastLoad = Number.POSITIVE_INFINITY;
    for (const peer of this.peers.values()) {
      if (!this.board.isConsuming(peer.slot, queue)) continue;
      const stuckFor = Math.max(0, this.board.waited(peer.slot, 'queries') - 10);
      const load = this.board.pending(peer.slot, queue) + stuckFor * 10;
      if (load < leastLoad) [best, leastLoad] = [peer, load];
    }
    return best;
  }

  private meet(peer: Peer): void {
    this.peers.set(peer.address, peer);
    peer.port.on('message', (message: FromPeer) => this.fromPeer(message));
  }

  // The hub announces a thread before that thread starts, so after this no running peer is unknown.
  private catchUpWithHub(): void {
    if (this.closed) throw new Error('the bus is closed');
    for (let next = receiveMessageOnPort(this.ticket.hub); next; next = receiveMessageOnPort(this.ticket.hub)) {
      this.fromHub(next.message as FromHub);
    }
  }

  private tellAll(message: FromPeer): void {
    this.catchUpWithHub();
    for (const { port } of this.peers.values()) tell(port, message);
  }

  private fromHub(message: FromHub): void {
    if (message.type === 'claimed') this.claimAnswers.shift()?.(message.granted);
    if (message.type === 'joined') this.meet(message.peer);
    if (message.type !== 'left') return;
    this.peers.delete(message.address);
    if (!message.lostWork) return;
    // Later, since this may run inside a call that the follower's owner is making.
    queueMicrotask(() => {
      this.earlyEntries.clear();
      this.nextPosition = this.board.head() + 1;
      this.follower?.gap(`${message.address} stopped`);
    });
  }

  private fromPeer(message: FromPeer): void {
    if (message.type === 'work') this.lanes.get(message.queue)?.add(message.messages);
    else if (message.type === 'replies') this.replyHandler?.(message.replies);
    else if (message.type === 'entry') this.receiveEntry(message.entry, message.position);
    else if (message.type === 'consuming') this.dispatch(message.queue);
    else for (const handler of this.topics.get(message.topic) ?? []) handler(message.payload as never);
  }

  private receiveEntry(entry: LogEntry, position: number): void {
    if (position >= this.nextPosition) this.earlyEntries.set(position, entry);
    for (let next = this.earlyEntries.get(this.nextPosition); next; next = this.earlyEntries.get(this.nextPosition)) {
      this.earlyEntries.delete(this.nextPosition);
      this.follower?.entry(next, this.nextPosition++);
    }
  }
}

function tell(port: MessagePort | undefined, message: FromPeer): void {
  port?.postMessage(message);
}
