// Kind 30382: the rank and the trusted followers of the best ranked keys.
import { pause } from '../../../lib/retry.ts';
import { hasRoots, type Ranks, rankTableOf } from '../../../lib/trust/ranks.ts';
import { type Asserter, Assertion, type Results } from './asserter.ts';

const MAX_PEOPLE = 10_000;
const PEOPLE_PER_STEP = 200;

async function assertAll(asserter: Asserter, ranks: Ranks | undefined): Promise<void> {
  const best = (await ranks?.best(MAX_PEOPLE)) ?? [];
  const wanted = new Map<string, Results>(best.map(([pubkey, { rank, followers }]) => [pubkey, { rank, followers }]));
  for await (const pubkey of asserter.subjects(Assertion.Person))
    if (!wanted.has(pubkey)) wanted.set(pubkey, undefined);
  const waiting = [...wanted];
  while (waiting.length > 0 && !asserter.signal.aborted) {
    await asserter.thenRest(() => asserter.update(Assertion.Person, new Map(waiting.splice(0, PEOPLE_PER_STEP))));
  }
}

export async function assertPeople(asserter: Asserter): Promise<void> {
  const { store, config } = asserter.context;
  if (!hasRoots(config)) await assertAll(asserter, undefined);
  let asserted: Ranks | undefined;
  for (; !asserter.signal.aborted; await pause(1000, asserter.signal)) {
    const ranks = await rankTableOf(store, config).whenRanked(asserter.signal);
    if (ranks !== asserted) await assertAll(asserter, ranks);
    asserted = ranks;
  }
}
