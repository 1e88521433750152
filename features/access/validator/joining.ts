// NIP-43's join and leave requests. They are answered here and never sent on, since a join carries an invite code.

import type { Source } from '../../../lib/bus/messages.ts';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { type NostrEvent, nowInSeconds, tagValue } from '../../../lib/nostr/event.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import type { Verdict } from '../../../lib/service/validator-feature.ts';
import { Places } from '../../../lib/shares.ts';
import { JOIN_KIND } from '../membership.ts';
import { hasLapsed } from '../tables.ts';
import type { AccessContext } from './context.ts';
import type { Invites } from './invites.ts';
import { editMember, newMember } from './member-methods.ts';
import type { Roster } from './roster.ts';
import { isProtected } from './write-rules.ts';

const WINDOW = 300;
/** Anyone may send these, and each costs a lock and reads from the store. */
const IN_FLIGHT_PER_NETWORK = 64;

export class Joining {
  private readonly context: AccessContext;
  private readonly invites: Invites;
  private readonly roster: Roster;
  private readonly inFlight = new Set<string>();
  private readonly places = new Places(IN_FLIGHT_PER_NETWORK);

  constructor(context: AccessContext, invites: Invites, roster: Roster) {
    this.context = context;
    this.invites = invites;
    this.roster = roster;
  }

  async answer(event: NostrEvent, source: Source): Promise<Verdict> {
    if (source.origin !== 'client') throw new Refusal('restricted', 'join and leave requests must come from a client');
    if (Math.abs(event.created_at - nowInSeconds()) > WINDOW) {
      throw new Refusal('invalid', `created_at must be within ${WINDOW} seconds of now`);
    }
    const network = networkOf(source.address);
    if (this.inFlight.has(event.pubkey) || !this.places.take(network)) {
      throw new Refusal('rate-limited', 'too many join and leave requests at once, try again');
    }
    this.inFlight.add(event.pubkey);
    try {
      const reason = event.kind === JOIN_KIND ? await this.join(event, source) : await this.leave(event);
      return { accepted: true, reason };
    } finally {
      this.inFlight.delete(event.pubkey);
      this.places.release(network);
    }
  }

  private async join(event: NostrEvent, source: Source): Promise<string> {
    const { pubkey } = event;
    let isNew = false;
    await editMember(this.context, pubkey, async (member) => {
      if (member && !hasLapsed(member, nowInSeconds())) return member;
      const { by, memberSeconds } = await this.invites.claim(tagValue(event, 'claim'), pubkey);
      isNew = true;
      return { ...(member ?? newMember()), invitedBy: by, until: memberSeconds && nowInSeconds() + memberSeconds };
    });
    if (!isNew) return 'duplicate: you are already a member of this relay';
    await this.context.audit.record(pubkey, 'join', [pubkey]);
    await this.roster.publish();
    return `info: welcome to ${source.relayUrl}`;
  }

  private async leave(event: NostrEvent): Promise<string> {
    if (!isProtected(event)) throw new Refusal('invalid', 'a leave request must have the "-" tag');
    let wasMember = false;
    await editMember(this.context, event.pubkey, (member) => {
      wasMember = member !== undefined;
      return undefined;
    });
    if (!wasMember) return 'duplicate: you are not a member of this relay';
    await this.context.audit.record(event.pubkey, 'leave', [event.pubkey]);
    await this.roster.publish();
    return 'info: you have left this relay';
  }
}
