import { monotonicNow } from '../../../lib/clock.ts';
import type { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import type { GatewayContext } from '../../../lib/service/gateway-feature.ts';
import { type BanRequest, ban } from '../bans.ts';
import { openLimiter } from '../limits.ts';

const MAX_BANS_IN_FLIGHT = 8;

/**
 * Counts strikes, and bans whoever has too many. A second over the limit is one strike however many messages it
 * refused, so a client that sends one large batch is slowed down and not banned.
 */
export class Offenders {
  private readonly context: GatewayContext;
  private readonly strikes: RateLimiter;
  private readonly struckThisSecond = new Set<string>();
  private readonly banning = new Set<string>();
  private second = 0;

  private constructor(context: GatewayContext, strikes: RateLimiter) {
    this.context = context;
    this.strikes = strikes;
  }

  static async open(context: GatewayContext): Promise<Offenders | undefined> {
    const strikes = await openLimiter(context.bus, 'strikes', context.config.RATE_BAN_AFTER);
    return strikes && new Offenders(context, strikes);
  }

  strike(target: BanRequest['target']): void {
    const key = 'ip' in target ? target.ip : target.pubkey;
    const now = Math.floor(monotonicNow() / 1000);
    if (now !== this.second) this.struckThisSecond.clear();
    this.second = now;
    if (this.struckThisSecond.has(key)) return;
    this.struckThisSecond.add(key);
    if (this.strikes.take(key) || this.banning.has(key) || this.banning.size >= MAX_BANS_IN_FLIGHT) return;

    const { config, log } = this.context;
    const reason = 'kept exceeding the rate limits';
    this.banning.add(key);
    ban(this.context, { target, reason, by: 'rate-limit', seconds: config.RATE_BAN_SECONDS, lengthen: true })
      .catch((err: unknown) => log.warn({ err }, 'cannot ban a repeat offender'))
      .finally(() => this.banning.delete(key));
  }

  close(): void {
    this.strikes.close();
  }
}
