import { monotonicNow } from '../../clock.ts';
import { type Message, QUEUES, type Queue } from '../messages.ts';

export const SLOTS = 256;

const CONSUMING = 0;
const PENDING = 1;
const WAITING_SINCE = 2;
const PENDING_BYTES = 3;
const FIELDS_PER_QUEUE = 4;
const FOLLOWING = QUEUES.length * FIELDS_PER_QUEUE;
const FIELDS_PER_SLOT = FOLLOWING + 1;

/** Counters in shared memory, one slot for each thread, so that balancing work costs no messages. */
export class Board {
  readonly memory: SharedArrayBuffer;
  private readonly position: BigInt64Array;
  private readonly fields: Int32Array;

  constructor(memory = new SharedArrayBuffer(8 + SLOTS * FIELDS_PER_SLOT * 4)) {
    this.memory = memory;
    this.position = new BigInt64Array(memory, 0, 1);
    this.fields = new Int32Array(memory, 8);
  }

  head(): number {
    return Number(Atomics.load(this.position, 0));
  }

  advanceHead(): number {
    return Number(Atomics.add(this.position, 0, 1n)) + 1;
  }

  clear(slot: number): void {
    this.fields.fill(0, slot * FIELDS_PER_SLOT, (slot + 1) * FIELDS_PER_SLOT);
  }

  isFollowing(slot: number): boolean {
    return Atomics.load(this.fields, slot * FIELDS_PER_SLOT + FOLLOWING) === 1;
  }

  setFollowing(slot: number): void {
    Atomics.store(this.fields, slot * FIELDS_PER_SLOT + FOLLOWING, 1);
  }

  isConsuming(slot: number, queue: Queue): boolean {
    return Atomics.load(this.fields, indexOf(slot, queue, CONSUMING)) === 1;
  }

  setConsuming(slot: number, queue: Queue, consuming: boolean): void {
    Atomics.store(this.fields, indexOf(slot, queue, CONSUMING), consuming ? 1 : 0);
  }

  pending(slot: number, queue: Queue): number {
    return Atomics.load(this.fields, indexOf(slot, queue, PENDING));
  }

  pendingBytes(slot: number, queue: Queue): number {
    return Atomics.load(this.fields, indexOf(slot, queue, PENDING_BYTES));
  }

  addPending(slot: number, queue: Queue, messages: readonly Message[]): void {
    if (this.pending(slot, queue) === 0) this.setWaitingSince(slot, queue, monotonicNow());
    Atomics.add(this.fields, indexOf(slot, queue, PENDING), messages.length);
    Atomics.add(this.fields, indexOf(slot, queue, PENDING_BYTES), bytesOf(messages));
  }

  finish(slot: number, queue: Queue, messages: readonly Message[], nextWaitingSince: number): void {
    this.setWaitingSince(slot, queue, nextWaitingSince);
    Atomics.sub(this.fields, indexOf(slot, queue, PENDING_BYTES), bytesOf(messages));
    Atomics.sub(this.fields, indexOf(slot, queue, PENDING), messages.length);
  }

  /** Milliseconds that the slot's oldest pending message has waited. Times wrap at 32 bits; their difference holds. */
  waited(slot: number, queue: Queue): number {
    if (this.pending(slot, queue) === 0) return 0;
    return Math.max(0, (monotonicNow() - Atomics.load(this.fields, indexOf(slot, queue, WAITING_SINCE))) | 0);
  }

  private setWaitingSince(slot: number, queue: Queue, time: number): void {
    Atomics.store(this.fields, indexOf(slot, queue, WAITING_SINCE), time | 0);
  }
}

/** The size of the events in these messages. Queries expire too soon to pile up. */
export function bytesOf(messages: readonly Message[]): number {
  let bytes = 0;
  for (const { body } of messages) bytes += 'frame' in body ? body.frame.length : 'json' in body ? body.json.length : 0;
  return bytes;
}

function indexOf(slot: number, queue: Queue, field: number): number {
  return slot * FIELDS_PER_SLOT + QUEUES.indexOf(queue) * FIELDS_PER_QUEUE + field;
}
