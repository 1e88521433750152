// Kind 30382: the rank and the trusted followers of the best ranked keys.
import { pause } from '../../../lib/retry.ts';
import { runInSlices, type Steps } from '../../../lib/steps.ts';
import { hasRoots, type Ranks, rankTableOf } from '../../../lib/trust/ranks.ts';
import { type Asserter, Assertion, type Results } from './asserter.ts';

const MAX_PEOPLE = 10_000;
const PEOPLE_PER_STEP = 200;

function* bestOf(ranks: Ranks): Steps<Map<string, Results>> {
  const byRank = Array.from({ length: 101 }, (): [string, Results][] => []);
  let count = 0;
  for (const [pubkey] of ranks.values) {
    const { rank = 0, followers = 0 } = ranks.of(pubkey) ?? {};
    const equals = byRank[100 - rank] ?? [];
    if (ranks.isTrusted(pubkey) && equals.length < MAX_PEOPLE) equals.push([pubkey, { rank, followers }]);
    if (++count % PEOPLE_PER_STEP === 0) yield;
  }
  return new Map(byRank.flat().slice(0, MAX_PEOPLE));
}

async function assertAll(asserter: Asserter, ranks: Ranks | undefined): Promise<void> {
  const wanted = ranks ? await runInSlices(bestOf(ranks)) : new Map<string, Results>();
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
    const ranks = await rankTableOf(store, config).read();
    if (ranks !== asserted) await assertAll(asserter, ranks);
    asserted = ranks;
  }
}
