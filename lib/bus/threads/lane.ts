import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../clock.ts';
import type { ConsumeOptions, Consumer } from '../bus.ts';
import type { Message, Queue } from '../messages.ts';
import type { Board } from './board.ts';

type Handler = (messages: Message[], makeRoom: () => void) => Promise<void>;

/** One thread's share of a queue: gathers the sends that arrive into batches for a handler that never rejects. */
export class Lane implements Consumer {
  private readonly board: Board;
  private readonly slot: number;
  private readonly queue: Queue;
  private readonly options: ConsumeOptions;
  private readonly handler: Handler;
  private readonly sends: Message[][] = [];
  private readonly running = new Set<Message[]>();
  private scheduled = false;

  constructor(board: Board, slot: number, queue: Queue, options: ConsumeOptions, handler: Handler) {
    this.board = board;
    this.slot = slot;
    this.queue = queue;
    this.options = options;
    this.handler = handler;
    board.setConsuming(slot, queue, true);
  }

  add(messages: Message[]): void {
    this.sends.push(messages);
    this.schedule();
  }

  async stop(): Promise<void> {
    this.board.setConsuming(this.slot, this.queue, false);
    // What was already addressed to this thread cannot go to another.
    while (this.board.pending(this.slot, this.queue) > 0) await sleep(5);
  }

  // Waits for the end of this turn of the event loop, by when every port has delivered what it holds.
  private schedule(): void {
    if (this.scheduled || this.sends.length === 0 || this.running.size >= this.options.concurrency) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      void this.runBatch();
      this.schedule();
    });
  }

  private async runBatch(): Promise<void> {
    const batch = this.sends.shift() ?? [];
    while (this.sends[0] && batch.length + this.sends[0].length <= this.options.maxBatch) {
      batch.push(...(this.sends.shift() ?? []));
    }
    const makeRoom = (): void => {
      this.running.delete(batch);
      this.schedule();
    };
    this.running.add(batch);
    await this.handler(batch, makeRoom);
    this.board.finish(this.slot, this.queue, batch, this.sends[0]?.[0]?.sentAt ?? monotonicNow());
    makeRoom();
  }
}
