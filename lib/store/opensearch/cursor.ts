// How far upkeep has got, as one document of the state index that workers change by compare-and-set.
// OpenSearch numbers each shard's writes, so a position in the index is one sequence number for each shard.
import { setTimeout as sleep } from 'node:timers/promises';
import type { IndexClient } from './index-client.ts';

const CURSOR_ID = 'upkeep-cursor';
const WRITES_PER_TASK = 5000;
const MAX_ATTEMPTS = 20;
const MAX_BACKOFF_MS = 50;

export type Position = readonly number[];

/** The writes after `from`, up to and including `to`. */
export interface Task {
  from: Position;
  to: Position;
  worker: string;
}

export interface Cursor {
  /** Of the events index. Another index has other numbers. */
  uuid: string;
  /** Searches show every write up to here. */
  searchable: Position;
  /** Every write up to here is followed up, or is in one of the `tasks`. */
  assigned: Position;
  tasks: Task[];
}

/** Every write up to `done` is followed up. Earlier releases read and write only that and `uuid`. */
type CursorDocument = Partial<Cursor> & { uuid: string; done: Position };

export function isAhead(position: Position, other: Position): boolean {
  return position.some((seq, shard) => seq > (other[shard] as number));
}

export function startingAt(uuid: string, position: Position): Cursor {
  return { uuid, searchable: position, assigned: position, tasks: [] };
}

export function hasUnassigned({ searchable, assigned }: Cursor): boolean {
  return isAhead(searchable, assigned);
}

/** Adds a task for the oldest writes that are in none yet. */
export function withNewTask(cursor: Cursor, worker: string): Cursor {
  const { searchable, assigned: from, tasks } = cursor;
  const share = Math.ceil(WRITES_PER_TASK / from.length);
  const to = from.map((seq, shard) => Math.min(seq + share, searchable[shard] as number));
  return { ...cursor, assigned: to, tasks: [...tasks, { from, to, worker }] };
}

/** Takes the first half of an abandoned task, in case it failed because it was too large, and leaves the rest open. */
export function withTakeover(cursor: Cursor, abandoned: Task, worker: string): Cursor {
  const { from, to } = abandoned;
  const middle = from.map((seq, shard) => Math.ceil((seq + (to[shard] as number)) / 2));
  const rest = isAhead(to, middle) ? [{ from: middle, to, worker: '' }] : [];
  const others = cursor.tasks.filter((task) => task !== abandoned);
  return { ...cursor, tasks: [...others, ...rest, { from, to: middle, worker }] };
}

function doneIn({ assigned, tasks }: Cursor): number[] {
  return assigned.map((seq, shard) => Math.min(seq, ...tasks.map(({ from }) => from[shard] as number)));
}

function parse({ uuid, done, searchable = done, assigned = done, tasks = [] }: CursorDocument): Cursor {
  return { uuid, searchable, assigned, tasks };
}

/** For each shard, the sequence number up to which every write is followed up. Undefined if upkeep has not begun. */
export async function readCursor(state: IndexClient, uuid: string, shards: number): Promise<number[] | undefined> {
  const [found] = await state.get<CursorDocument>([CURSOR_ID]);
  return found?._source.uuid === uuid ? found._source.done.slice(0, shards) : undefined;
}

/** Saves what `change` returns, unless that is undefined, and gives the cursor as it then is. */
export async function changeCursor(
  state: IndexClient,
  change: (cursor: Cursor | undefined) => Cursor | undefined | Promise<Cursor | undefined>,
): Promise<Cursor | undefined> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const [found] = await state.get<CursorDocument>([CURSOR_ID]);
    const before = found && parse(found._source);
    const after = await change(before);
    if (!after) return before;
    const document: CursorDocument = { ...after, done: doneIn(after) };
    const [saved] = await state.bulk([{ type: found ? 'index' : 'create', id: CURSOR_ID, document, expected: found }]);
    if (saved) return after;
    await sleep(Math.random() * MAX_BACKOFF_MS);
  }
  throw new Error("too many workers are changing upkeep's cursor");
}
