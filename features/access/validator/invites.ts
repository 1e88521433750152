import { randomBytes } from 'node:crypto';
import type { Source } from '../../../lib/bus/messages.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import { isHex, nowInSeconds, serializeEvent } from '../../../lib/nostr/event.ts';
import { type Filter, matchesFilter } from '../../../lib/nostr/filter.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { type Methods, method } from '../management.ts';
import { INVITE_KIND, inviterAmong } from '../membership.ts';
import { integer, optional, seconds, text } from '../params.ts';
import { hasLapsed } from '../tables.ts';
import type { AccessContext } from './context.ts';
import { signAsRelay } from './relay-key.ts';

export const INVITES = 'access.invites';
/** One record for each use, by `<code>:<number>`. Creating it is what makes a use count once across workers. */
export const CLAIMS = 'access.claims';

export interface Invite {
  by: string;
  until: number;
  uses: number;
  /** How long the membership lasts. Absent for good. */
  memberSeconds?: number;
}

const CODE_BYTES = 16;
const REQUESTS_PER_INVITER = { perSecond: 20 / 86400, burst: 20 };

export class Invites {
  private readonly context: AccessContext;
  private readonly requests: RateLimiter;

  private constructor(context: AccessContext, requests: RateLimiter) {
    this.context = context;
    this.requests = requests;
  }

  static async open(context: AccessContext): Promise<Invites> {
    return new Invites(context, await RateLimiter.open(context.bus, 'invites', REQUESTS_PER_INVITER));
  }

  close(): void {
    this.requests.close();
  }

  /** Takes one use of an invite, or throws the Refusal that says why not. */
  async claim(code: string | undefined, pubkey: string): Promise<Invite> {
    const { store, rules } = this.context;
    const invite = isHex(code, CODE_BYTES * 2) ? await store.state.get<Invite>(INVITES, code) : undefined;
    if (!invite || !(rules.isAdmin(invite.by) || rules.isInGoodStanding(invite.by))) {
      throw new Refusal('restricted', 'that is an invalid invite code');
    }
    if (hasLapsed(invite, nowInSeconds())) throw new Refusal('restricted', 'that invite code is expired');
    const taken = await store.state.list(CLAIMS, { after: `${code}:`, limit: invite.uses });
    for (let use = taken.filter(({ key }) => key.startsWith(`${code}:`)).length; use < invite.uses; use++) {
      if (await store.state.create(CLAIMS, `${code}:${use}`, { pubkey, until: invite.until })) return invite;
    }
    throw new Refusal('restricted', 'that invite code has been used');
  }

  /** Answers a REQ for kind 28935 with a new invite. */
  generate(filters: readonly Filter[], source: Source): Promise<string[]> | undefined {
    const asking = filters.filter((filter) => filter.kinds?.includes(INVITE_KIND) && filter.limit !== 0);
    if (asking.length === 0) return undefined;
    const inviter = inviterAmong(source.keys, this.context.rules, this.context.config.INVITERS);
    return inviter === undefined ? undefined : this.inviteEvent(asking, inviter);
  }

  private async inviteEvent(filters: Filter[], by: string): Promise<string[]> {
    const { store, config, rules, audit } = this.context;
    if (!rules.isAdmin(by) && !this.requests.take(by)) throw new Refusal('rate-limited', 'too many invites today');
    const code = newCode();
    const created_at = nowInSeconds();
    const until = created_at + config.INVITE_SECONDS;
    const tags = [
      ['claim', code],
      ['expiration', String(until)],
    ];
    const [event] = await signAsRelay(store.state, [{ kind: INVITE_KIND, tags, created_at }]);
    if (!event || !filters.some((filter) => matchesFilter(filter, event))) return [];
    await this.save(code, { by, until, uses: 1 });
    await audit.record(by, 'createinvite', []);
    return [serializeEvent(event)];
  }

  private save(code: string, invite: Invite): Promise<void> {
    return this.context.store.state.put(INVITES, [{ key: code, value: invite }]);
  }

  methods(): Methods {
    const { store, config } = this.context;
    return {
      createinvite: method(
        'write',
        { seconds: optional(seconds), uses: optional(integer(1, 1000)), member_seconds: optional(seconds) },
        async ({ seconds = config.INVITE_SECONDS, uses = 1, member_seconds }, by) => {
          const [code, until] = [newCode(), nowInSeconds() + seconds];
          await this.save(code, { by, until, uses, memberSeconds: member_seconds });
          return { code, expires_at: until };
        },
      ),
      revokeinvite: method('write', { code: text(100) }, async ({ code }) => {
        if (isHex(code, CODE_BYTES * 2)) return store.state.delete(INVITES, [code]);
        throw new Refusal('invalid', `params[0] (code) must be ${CODE_BYTES * 2} lowercase hex characters`);
      }),
      listinvites: method('secret', {}, async () => {
        const [invites, claims] = await Promise.all([store.state.list<Invite>(INVITES), store.state.list(CLAIMS)]);
        const used = new Map<string, number>();
        for (const code of claims.map(({ key }) => key.slice(0, CODE_BYTES * 2)))
          used.set(code, (used.get(code) ?? 0) + 1);
        return invites
          .map(({ key, value }) => ({
            code: key,
            created_by: value.by,
            expires_at: value.until,
            uses: value.uses,
            used: used.get(key) ?? 0,
            member_seconds: value.memberSeconds ?? null,
          }))
          .filter((invite) => invite.expires_at > nowInSeconds() && invite.used < invite.uses)
          .sort((a, b) => b.expires_at - a.expires_at);
      }),
    };
  }
}

function newCode(): string {
  return randomBytes(CODE_BYTES).toString('hex');
}
