import { definePolicy, reject } from '../policy.ts';
import { judgeByRanking } from '../ranked.ts';
import { integer } from '../values.ts';

export const minRank = definePolicy({
  options: integer(1, 100),
  describe: (least) => `authors ranked under ${least}`,
  create(least, host) {
    const objection = reject(`this key's rank on the relay is under ${least}`, 'restricted');
    return judgeByRanking(host, 'min_rank', ({ rank }) => rank >= least, objection);
  },
});
