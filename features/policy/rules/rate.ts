import { isIP } from 'node:net';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { chargeAuthor, OR_AUTHENTICATE, type Overrun } from '../../../lib/limits/authors.ts';
import { parseRate } from '../../../lib/limits/rate.ts';
import { definePolicy, type Limiter, type Objection, reject, rejectSender } from '../policy.ts';
import { integer, oneOf, options, perKind, scalar } from '../values.ts';
import { pace, perKindOf } from '../wording.ts';

const quota = scalar('a rate such as 20/m, 100/6h or, with its burst, 20/m:50', parseRate);
const OTHER_KINDS = 'other';
const TOO_MANY = 'too many events from this key, slow down';
const BY_ADDRESS = rejectSender('too many events from this address, slow down', 'rate-limited');
const BY_KEY: Record<Overrun, Objection> = {
  sender: reject(TOO_MANY, 'rate-limited'),
  copies: rejectSender(TOO_MANY, 'rate-limited'),
  others: { ...reject(`${TOO_MANY} ${OR_AUTHENTICATE}`, 'rate-limited'), spares: ['pubkey', 'ip'] },
};

export const rate = definePolicy({
  options: options('limit', {
    limit: quota.optional(),
    burst: integer(1).optional(),
    per_kind: perKind(quota, '{ 7: 60/m }').optional(),
    by: oneOf('pubkey', 'ip').default('pubkey'),
  }).refine(({ limit, burst, per_kind }) => limit ?? (per_kind && !burst), 'expected limit, or per_kind without burst'),
  origins: ['client'],
  describe: ({ limit, burst, per_kind, by }) =>
    `events from one ${by === 'ip' ? 'address' : 'key'} beyond ${perKindOf(limit && { ...limit, burst: burst ?? limit.burst }, per_kind, pace)}`,
  create({ limit, burst, per_kind, by }, host, { key }) {
    const quotas = { ...per_kind, ...(limit && { [OTHER_KINDS]: { ...limit, burst: burst ?? limit.burst } }) };
    const limiters = new Map<string, Limiter>();
    return {
      async start() {
        for (const [kind, one] of Object.entries(quotas)) limiters.set(kind, await host.limiter(`${key}:${kind}`, one));
      },
      judge(event, source) {
        const { address } = source;
        const limiter = limiters.get(String(event.kind)) ?? limiters.get(OTHER_KINDS);
        if (!limiter) return 'skip';
        if (by === 'pubkey') {
          const overrun = chargeAuthor(limiter, event, source);
          return overrun ? BY_KEY[overrun] : 'accept';
        }
        // `rookery policy test` may have no address.
        return isIP(address) === 0 || limiter.take(networkOf(address)) ? 'accept' : BY_ADDRESS;
      },
      stop() {
        for (const limiter of limiters.values()) limiter.close();
      },
    };
  },
});
