// At its flood-stage watermark, 95% of the disk by default, OpenSearch blocks all writes to an index, removals included.
import { UsageError } from '../../usage-error.ts';
import { type Connection, OpenSearchError } from './connection.ts';

const MAX_LIFTS = 3;

function isDiskBlock(error: unknown): boolean {
  return error instanceof OpenSearchError && error.type === 'cluster_block_exception' && error.status === 429;
}

/** Lifts the block if `work` meets it, and repeats `work`. OpenSearch sets it again at its next look at the disk. */
export async function despiteFullDisk<T>(connection: Connection, alias: string, work: () => Promise<T>): Promise<T> {
  for (let lifts = 0; ; lifts++) {
    try {
      return await work();
    } catch (error) {
      if (!isDiskBlock(error)) throw error;
      if (lifts === MAX_LIFTS) {
        throw new UsageError(`OpenSearch's disk is full, and it keeps blocking ${alias}. Give it more space.`);
      }
      await connection.request('PUT', `/${alias}/_settings`, { body: { 'index.blocks.read_only_allow_delete': null } });
    }
  }
}
