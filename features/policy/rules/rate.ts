import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { parseRate } from '../../../lib/limits/rate.ts';
import { isEphemeral } from '../../../lib/nostr/kinds.ts';
import { mayBeReplay } from '../exemption.ts';
import { definePolicy, type Limiter, reject } from '../policy.ts';
import { integer, oneOf, options, perKind, scalar } from '../values.ts';

const quota = scalar('a rate such as 20/m, 100/6h or, with its burst, 20/m:50', parseRate);
const OTHER_KINDS = 'other';

export const rate = definePolicy({
  options: options('limit', {
    limit: quota.optional(),
    burst: integer(1).optional(),
    per_kind: perKind(quota, '{ 7: 60/m }').optional(),
    by: oneOf('pubkey', 'ip').default('pubkey'),
  }).refine(({ limit, burst, per_kind }) => limit ?? (per_kind && !burst), 'expected limit, or per_kind without burst'),
  origins: ['client'],
  create({ limit, burst, per_kind, by }, host, { key }) {
    const quotas = { ...per_kind, ...(limit && { [OTHER_KINDS]: { ...limit, burst: burst ?? limit.burst } }) };
    const limiters = new Map<string, Limiter>();
    // Anyone can send an author's event again, and that must not use up the author's allowance.
    const charged = new LRUCache<string, true>({ maxSize: 50_000, sizeCalculation: () => 1 });
    return {
      async start() {
        for (const [kind, one] of Object.entries(quotas)) limiters.set(kind, await host.limiter(`${key}:${kind}`, one));
      },
      judge(event, source) {
        const { address } = source;
        const limiter = limiters.get(String(event.kind)) ?? limiters.get(OTHER_KINDS);
        if (!limiter) return 'skip';
        // `rookery policy test` may have no address.
        if (charged.has(event.id) || (by === 'ip' && isIP(address) === 0)) return 'accept';
        const author = mayBeReplay(event, source) ? `${event.pubkey} old` : event.pubkey;
        if (!limiter.take(by === 'ip' ? networkOf(address) : author)) {
          return reject(`too many events from this ${by === 'ip' ? 'address' : 'key'}, slow down`, 'rate-limited');
        }
        if (by === 'pubkey' && !isEphemeral(event.kind)) charged.set(event.id, true);
        return 'accept';
      },
      stop() {
        for (const limiter of limiters.values()) limiter.close();
      },
    };
  },
});
