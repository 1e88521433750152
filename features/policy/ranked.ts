import type { Ranking } from '../../lib/trust/ranks.ts';
import { after, type Objection, type Policy, type PolicyHost } from './policy.ts';

/** A policy that goes by the author's place in the graph that the relay computes from TRUST_ROOTS. */
export function judgeByRanking(
  host: PolicyHost,
  name: string,
  passes: (ranking: Ranking) => boolean,
  objection: Objection,
): Policy {
  return {
    async start() {
      if (!host.hasRoots) throw new Error(`${name} needs TRUST_ROOTS`);
      // Loading many ranks could use up the first event's time. A failure shows when an event is judged.
      await Promise.resolve(host.ranks()).catch(() => {});
    },
    judge: ({ pubkey }) =>
      after(host.ranks(), (ranks) => {
        if (!ranks) throw new Error('the keys have not been ranked yet');
        const ranking = ranks.of(pubkey);
        return ranking && passes(ranking) ? 'accept' : objection;
      }),
  };
}
