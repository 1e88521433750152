// Each read as plain data, so that any thread's connection can run it.
import type { Filter } from '../../nostr/filter.ts';
import type { CountResult, QueryResult, ReadOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { COUNTING_TABLE, count } from './count.ts';
import { type Page, type PageRequest, query, readPage } from './reader.ts';
import { registerFunctions, Snapshot } from './snapshot.ts';

export type ReadJob =
  | { type: 'query'; filters: readonly Filter[] }
  | { type: 'count'; filters: readonly Filter[] }
  | ({ type: 'page'; filters: readonly [Filter] } & PageRequest);

export type ResultOf<Job extends ReadJob> = { query: QueryResult; count: CountResult; page: Page }[Job['type']];

/** Call once for a connection, before its first job. */
export async function prepareForReads(db: Connection): Promise<void> {
  registerFunctions(db);
  await db.read(() => db.native.exec(COUNTING_TABLE));
}

/** A job that is unfinished at `giveUpAt` fails as it would at its deadline. */
export function runJob<Job extends ReadJob>(
  db: Connection,
  job: Job,
  options: ReadOptions,
  giveUpAt?: number,
): Promise<ResultOf<Job>> {
  const work = (snapshot: Snapshot): ResultOf<ReadJob> => {
    if (job.type === 'page') return readPage(snapshot, job.filters[0], job);
    return job.type === 'count' ? count(snapshot, job.filters) : query(snapshot, job.filters, options.maxBytes);
  };
  return Snapshot.read(db, options, work, giveUpAt) as Promise<ResultOf<Job>>;
}
