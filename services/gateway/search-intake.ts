import type { Filter } from '../../lib/nostr/filter.ts';
import { parseQuery } from '../../lib/search/query.ts';
import type { Steps } from '../../lib/steps.ts';
import type { Connection } from './connection.ts';
import type { Query } from './query.ts';
import type { Task, TimeSlicer } from './time-slicer.ts';

interface Line extends Task {
  /** Oldest first. */
  waiting: Map<Query, Steps>;
}

function* parseEach(filters: readonly Filter[]): Steps {
  try {
    for (const { search } of filters) {
      if (search !== undefined) parseQuery(search);
      yield;
    }
  } catch {
    // The query meets this refusal again, after the rate limits have counted it.
  }
}

/** Parses searches ahead, in time slices. One can take a millisecond, and one read of a socket can bring thousands. */
export class SearchIntake {
  private readonly slicer: TimeSlicer;
  private readonly lines = new Map<Connection, Line>();

  constructor(slicer: TimeSlicer) {
    this.slicer = slicer;
  }

  get isIdle(): boolean {
    return this.lines.size === 0;
  }

  /** Calls `proceed`, which must not throw, once `parseQuery` remembers the filters' searches. */
  add(query: Query, filters: readonly Filter[], proceed: () => void): void {
    function* steps(): Steps {
      yield* parseEach(filters);
      proceed();
    }
    const line = this.lines.get(query.connection) ?? this.openLine(query.connection);
    line.waiting.set(query, steps());
    this.slicer.add(line);
    this.slicer.run();
  }

  cancel(query: Query): void {
    this.lines.get(query.connection)?.waiting.delete(query);
  }

  private openLine(connection: Connection): Line {
    const waiting = new Map<Query, Steps>();
    const step = (): boolean => {
      const [first] = waiting;
      if (first?.[1].next().done) waiting.delete(first[0]);
      if (waiting.size === 0) this.lines.delete(connection);
      return waiting.size > 0;
    };
    const line = { network: connection.network, waiting, step };
    this.lines.set(connection, line);
    return line;
  }
}
