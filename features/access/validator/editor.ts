import { coalesce } from '../../../lib/coalesce.ts';
import type { StateStore } from '../../../lib/store/store.ts';
import { appendToJournal, requestReload } from '../journal.ts';
import type { Replica } from '../replica.ts';
import { type Change, collectionOf, type Rows, type Table } from '../tables.ts';

/** The one way in which the tables change. */
export class Editor {
  /** Journals the rows written so far, and waits until the workers have them. After a failure, call it again. */
  readonly announce: () => Promise<void>;
  private readonly state: StateStore;
  private readonly unannounced = new Map<string, [Table, string]>();
  private owesReload = false;

  constructor(state: StateStore, replica: Replica) {
    this.state = state;
    const journal = coalesce(async () => {
      const taken = [...this.unannounced];
      if (taken.length > 0) await appendToJournal(state, { rows: taken.map(([, row]) => row) });
      // A row that was written again meanwhile has a new entry, which stays.
      for (const [name, row] of taken) if (this.unannounced.get(name) === row) this.unannounced.delete(name);
    });
    this.announce = async () => {
      if (this.owesReload) await this.requestReload();
      await journal();
      await replica.catchUp();
      await replica.spread(replica.version);
    };
  }

  get isBehind(): boolean {
    return this.owesReload || this.unannounced.size > 0;
  }

  /** Has all workers read the tables again. Where the store takes no writes, that is left to a later `announce`. */
  async requestReload(): Promise<void> {
    this.owesReload = await requestReload(this.state).then(
      () => false,
      () => true,
    );
  }

  /** What is stored, which may be ahead of the replica. */
  read<T extends Table>(table: T, key: string): Promise<Rows[T] | undefined> {
    return this.state.get(collectionOf(table), key);
  }

  /** Resolves when the changes are on disk and in force. */
  async commit(...changes: Change[]): Promise<void> {
    for (const { table, key, value } of changes) {
      try {
        if (value === undefined) await this.state.delete(collectionOf(table), [key]);
        else await this.state.put(collectionOf(table), [{ key, value }]);
      } finally {
        // A write that failed may still have happened.
        this.unannounced.set(`${table}:${key}`, [table, key]);
      }
    }
    await this.announce();
  }
}
