// The entry point of a reader thread. It runs one job at a time, on a connection of its own.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { Refusal } from '../../nostr/refusal.ts';
import { SEE_ALL, type Visibility } from '../../nostr/visibility.ts';
import type { ReadOptions } from '../store.ts';
import { Connection } from './connection.ts';
import { prepareForReads, type ReadJob, runJob } from './read-jobs.ts';

export interface ToReader extends Pick<ReadOptions, 'now' | 'deadline' | 'maxBytes'> {
  job: ReadJob;
  /** What differs from the last job's. The ban lists may be long, and seldom change. */
  visibility: Partial<Visibility>;
}

export type FromReader = { result: unknown } | { refusal: string } | { failure: string };

const port = parentPort as MessagePort;
const db = new Connection(workerData as string);
await db.configure();
await prepareForReads(db);
let visibility = SEE_ALL;

async function answer({ job, ...options }: ToReader): Promise<FromReader> {
  visibility = { ...visibility, ...options.visibility };
  try {
    return { result: await runJob(db, job, { ...options, visibility }) };
  } catch (error) {
    return error instanceof Refusal ? { refusal: error.message } : { failure: String(error) };
  }
}

port.on('message', async (message: ToReader | 'close') => {
  if (message !== 'close') return port.postMessage(await answer(message));
  await db.close();
  port.close();
});
