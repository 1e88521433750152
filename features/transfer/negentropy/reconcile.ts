// Both sides of NIP-77's set reconciliation. Neither keeps anything between messages but its items.
import type { ItemSet } from './item-set.ts';
import {
  type Bound,
  decodeHex,
  ID_BYTES,
  INFINITY,
  MessageWriter,
  Mode,
  malformed,
  readRanges,
  VERSION,
} from './wire.ts';

/** As hex in a JSON message, this stays under the 128 KiB that strfry accepts by default. */
const FRAME_BYTES = 60_000;
const BRANCHES = 16;
/** Enough for one split range, a skip before it and a closing fingerprint after it. */
const RESERVE = 1200;

export interface Round {
  /** Ids that only this side has, and that only the other has. An id may come up again in a later round. */
  have: string[];
  need: string[];
  /** The next message, or undefined when the sets are reconciled. */
  next?: string;
}

export function initiate(items: ItemSet): string {
  const writer = new MessageWriter();
  describeRange(writer, items, 0, items.size, INFINITY);
  return writer.toHex();
}

/** The relay's answer to a message. Throws an `invalid:` Refusal for a malformed one. */
export function respond(items: ItemSet, hex: unknown, frameBytes = FRAME_BYTES): string {
  const message = decodeHex(hex);
  // An answer of the version byte alone tells the client which version to use.
  if (versionOf(message) !== VERSION) return new MessageWriter().toHex();
  return answer(items, message, frameBytes).toHex();
}

/** The initiator's reading of the relay's answer. */
export function advance(items: ItemSet, hex: unknown, frameBytes = FRAME_BYTES): Round {
  const message = decodeHex(hex);
  if (versionOf(message) !== VERSION) throw malformed('is of an unsupported version');
  const round: Round = { have: [], need: [] };
  const writer = answer(items, message, frameBytes, round);
  return writer.length > 1 ? { ...round, next: writer.toHex() } : round;
}

function versionOf(message: Buffer): number {
  const version = message[0] as number;
  if (version >> 4 !== VERSION >> 4) throw malformed('does not start with a version');
  return version;
}

/** With `round` this is the initiator, which settles a list of ids; the relay answers one with its own. */
function answer(items: ItemSet, message: Buffer, frameBytes: number, round?: Round): MessageWriter {
  const writer = new MessageWriter();
  // When the frame is full, one fingerprint stands for all that is left, and a later round returns to it.
  const deferFrom = (index: number): MessageWriter => {
    writer.fingerprint(INFINITY, items.fingerprint(index, items.size));
    return writer;
  };
  let start = 0;
  for (const { upper, mode, payload } of readRanges(message)) {
    const end = items.indexOf(upper, start);
    const room = frameBytes - RESERVE - writer.length;
    if (mode === Mode.Skip || (mode === Mode.Fingerprint && payload.equals(items.fingerprint(start, end)))) {
      writer.skip(upper);
    } else if (mode === Mode.IdList && round) {
      compareIds(items.ids(start, end), payload, round);
      writer.skip(upper);
    } else if (room < ID_BYTES) {
      return deferFrom(start);
    } else if (mode === Mode.Fingerprint) {
      describeRange(writer, items, start, end, upper);
    } else {
      const last = Math.min(end, start + Math.floor(room / ID_BYTES));
      writer.ids(last < end ? items.boundBefore(last) : upper, Buffer.concat(items.ids(start, last)));
      if (last < end) return deferFrom(last);
    }
    start = end;
  }
  return writer;
}

function describeRange(writer: MessageWriter, items: ItemSet, start: number, end: number, upper: Bound): void {
  if (end - start < 2 * BRANCHES) {
    writer.ids(upper, Buffer.concat(items.ids(start, end)));
    return;
  }
  const edge = (branch: number): number => start + Math.floor(((end - start) * branch) / BRANCHES);
  for (let branch = 1; branch <= BRANCHES; branch++) {
    const bound = branch === BRANCHES ? upper : items.boundBefore(edge(branch));
    writer.fingerprint(bound, items.fingerprint(edge(branch - 1), edge(branch)));
  }
}

function compareIds(ours: Buffer[], packedTheirs: Buffer, round: Round): void {
  const theirs = new Set<string>();
  for (let at = 0; at < packedTheirs.length; at += ID_BYTES)
    theirs.add(packedTheirs.toString('hex', at, at + ID_BYTES));
  for (const bytes of ours) {
    const id = bytes.toString('hex');
    if (!theirs.delete(id)) round.have.push(id);
  }
  for (const id of theirs) round.need.push(id);
}
