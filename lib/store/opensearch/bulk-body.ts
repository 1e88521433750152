// The body of a bulk request, in one piece for each action so that it can be split between requests.
import type { Format } from './mappings.ts';
import { SMILE_TYPE, toSmileLines } from './smile.ts';

const BINARY_FIELDS = new Set(['bytes', 'medium_bytes', 'large_bytes']);

export interface BulkBody {
  contentType: string;
  pieces: Buffer[];
}

/** Takes each action's header, followed by its document if it has one. */
export function encodeBulk(actions: readonly (readonly object[])[], format: Format): BulkBody {
  const smile = format === 1 ? undefined : toSmileLines(actions, BINARY_FIELDS);
  if (smile) return { contentType: SMILE_TYPE, pieces: smile };
  const pieces = actions.map((lines) => Buffer.from(lines.map((line) => `${JSON.stringify(line)}\n`).join('')));
  return { contentType: 'application/x-ndjson', pieces };
}
