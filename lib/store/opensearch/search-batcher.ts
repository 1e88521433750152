import { BatchGate } from '../batch-gate.ts';
import type { IndexClient, SearchReply } from './index-client.ts';

/** Keeps a reply's base64 under the longest string that Node can make. */
const MAX_REPLY_BYTES = 320_000_000;
/** Every search of a request waits for the slowest, so a request holds only so many. */
const MAX_SEARCHES = 32;

interface Waiting {
  body: object;
  deadline: number;
  resolve(reply: SearchReply): void;
  reject(error: unknown): void;
}

/** Sends the searches that wait together as one multi-search. Each still succeeds or fails by itself. */
export class SearchBatcher {
  private readonly index: IndexClient;
  private readonly gate = new BatchGate();
  private waiting: Waiting[] = [];
  private replyBytes = 0;

  constructor(index: IndexClient) {
    this.index = index;
  }

  /** `replyBytes` is the most that the search can return. The caller must enforce `deadline` too. */
  search(body: object, replyBytes: number, deadline: number): Promise<SearchReply> {
    if (this.waiting.length >= MAX_SEARCHES || this.replyBytes + replyBytes > MAX_REPLY_BYTES) void this.flush();
    this.replyBytes += replyBytes;
    return new Promise((resolve, reject) => {
      if (this.waiting.push({ body, deadline, resolve, reject }) === 1) this.flushInTurn();
    });
  }

  private flushInTurn(): void {
    const batch = this.waiting;
    // A batch that filled up has left already.
    void this.gate.pass(async () => (batch === this.waiting ? this.flush() : undefined));
  }

  private async flush(): Promise<void> {
    const batch = this.waiting;
    if (batch.length === 0) return;
    this.waiting = [];
    this.replyBytes = 0;
    const bodies = batch.map(({ body }) => body);
    await this.index.searchEach(bodies, Math.max(...batch.map(({ deadline }) => deadline))).then(
      (replies) => {
        for (const [place, { resolve, reject }] of batch.entries()) {
          const reply = replies[place] as SearchReply | Error;
          if (reply instanceof Error) reject(reply);
          else resolve(reply);
        }
      },
      (error: unknown) => {
        for (const { reject } of batch) reject(error);
      },
    );
  }
}
