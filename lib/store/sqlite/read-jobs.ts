// Each read as plain data, so that any thread's connection can run it.
import type { Filter } from '../../nostr/filter.ts';
import { checkScanDuringReindex, countDuringReindex, resultDuringReindex } from '../reindexing.ts';
import type { CountResult, QueryResult, ReadOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { COUNTING_TABLE, count } from './count.ts';
import { type Page, type PageRequest, query, readPage } from './reader.ts';
import { isReindexing } from './reindex.ts';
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
    const { filters } = job;
    const isUnsure = filters.some(({ search }) => search !== undefined) && isReindexing(db);
    if (job.type === 'page') {
      if (isUnsure) checkScanDuringReindex(job.filters[0]);
      return readPage(snapshot, job.filters[0], job);
    }
    if (job.type === 'count') {
      const counted = count(snapshot, filters);
      return isUnsure ? countDuringReindex(filters, counted) : counted;
    }
    const result = query(snapshot, filters, options.maxBytes);
    return isUnsure ? resultDuringReindex(filters, result) : result;
  };
  return Snapshot.read(db, options, work, giveUpAt) as Promise<ResultOf<Job>>;
}
