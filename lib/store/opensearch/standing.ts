// Whose engagement counts, as a table in the state index that every scoring worker reads.
import type { Standing } from '../../search/engagement.ts';
import { runInSlices, type Steps } from '../../steps.ts';
import { KeyTable, type KeyValues } from '../key-table.ts';
import { OWN_COLLECTIONS, type StateStore } from '../store.ts';
import { engagerTerm } from './votes.ts';

/** A key's value in the table is the sum of those that apply. */
const FLAGS = { banned: 1, trusted: 2 } as const;
const KEYS_PER_STEP = 1000;

function* termsOf(values: KeyValues): Steps<Standing> {
  const standing = { banned: new Set<string>(), trusted: new Set<string>() };
  let count = 0;
  for (const [pubkey, flags] of values) {
    const term = engagerTerm(pubkey);
    if (flags & FLAGS.banned) standing.banned.add(term);
    if (flags & FLAGS.trusted) standing.trusted.add(term);
    if (++count % KEYS_PER_STEP === 0) yield;
  }
  return standing;
}

function* trustedIn(values: KeyValues): Steps<Set<string>> {
  const trusted = new Set<string>();
  let count = 0;
  for (const [pubkey, flags] of values) {
    if (flags & FLAGS.trusted) trusted.add(pubkey);
    if (++count % KEYS_PER_STEP === 0) yield;
  }
  return trusted;
}

const flagsOf = ({ banned, trusted }: Standing, pubkey: string): number =>
  (banned.has(pubkey) ? FLAGS.banned : 0) + (trusted.has(pubkey) ? FLAGS.trusted : 0);

function* entriesOf(standing: Standing): Generator<[string, number]> {
  for (const pubkey of standing.banned) yield [pubkey, flagsOf(standing, pubkey)];
  for (const pubkey of standing.trusted) if (!standing.banned.has(pubkey)) yield [pubkey, FLAGS.trusted];
}

function* changesBetween(stored: KeyValues, standing: Standing): Steps<string[]> {
  const changed: string[] = [];
  let count = 0;
  for (const [pubkey, flags] of stored) {
    if (flagsOf(standing, pubkey) !== flags) changed.push(pubkey);
    if (++count % KEYS_PER_STEP === 0) yield;
  }
  for (const [pubkey] of entriesOf(standing)) {
    if (stored.get(pubkey) === undefined) changed.push(pubkey);
    if (++count % KEYS_PER_STEP === 0) yield;
  }
  return changed;
}

export class StandingTable {
  private readonly table: KeyTable;
  private terms?: { of: KeyValues; standing: Promise<Standing> };
  private trusted?: { of: KeyValues; keys: Promise<Set<string>> };

  constructor(state: StateStore) {
    this.table = new KeyTable(state, `${OWN_COLLECTIONS}standing`);
  }

  /** As it is stored now, with each key as its `engagerTerm`. */
  async read(): Promise<Standing> {
    const values = await this.table.read();
    if (this.terms?.of !== values) this.terms = { of: values, standing: runInSlices(termsOf(values)) };
    return this.terms.standing;
  }

  async trustedKeys(): Promise<ReadonlySet<string>> {
    const values = await this.table.read();
    if (this.trusted?.of !== values) this.trusted = { of: values, keys: runInSlices(trustedIn(values)) };
    return this.trusted.keys;
  }

  /** The keys whose standing `write` would change. */
  async changesFor(standing: Standing): Promise<string[]> {
    return runInSlices(changesBetween(await this.table.read(), standing));
  }

  async write(standing: Standing): Promise<void> {
    await this.table.write(entriesOf(standing));
  }
}
