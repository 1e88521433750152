import type { Source } from '../../../lib/bus/messages.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { coalesce } from '../../../lib/coalesce.ts';
import { type NostrEvent, nowInSeconds, tagValue, tagValues } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import type { Draft } from '../relay-key.ts';
import type { AccessContext } from './context.ts';
import { withLock } from './lock.ts';
import { signAsRelay } from './relay-key.ts';

const MEMBER_LIST = 13534;
const ROLE = 33534;
const MEMBER_ADDED = 8000;
const MEMBER_REMOVED = 8001;

export const MAX_ROLES = 200;
/** Signing takes milliseconds, so a bulk change shows in the list alone. */
const MAX_NOTICES = 50;
/** Each version must be newer than the last, so quick changes run ahead of the clock. Past this they wait. */
const MAX_LEAD = 60;

interface Wanted {
  members: string[][];
  roles: [id: string, tags: string[][]][];
}

/** Keeps the relay's published NIP-43 events in step with its members and roles. */
export class Roster {
  /** Never rejects: what could not be published is tried again on the next call. */
  readonly publish = coalesce(() =>
    this.publishChanges().catch((err: unknown) => this.context.log.warn({ err }, 'cannot publish the member list')),
  );
  private readonly context: AccessContext;
  /** Unknown at first, since the settings may have changed what is wanted. */
  private published?: string;

  constructor(context: AccessContext) {
    this.context = context;
  }

  private wanted(): Wanted {
    const { rules, config } = this.context;
    const { members, roles } = rules.tables;
    const tags = [...(config.PUBLISH_MEMBERS ? members : [])]
      .filter(([pubkey]) => this.isListed(pubkey))
      .sort(([a, first], [b, second]) => first.since - second.since || (a < b ? -1 : 1))
      .map(([pubkey, member]) => ['member', pubkey, ...member.roles.filter((id) => roles.has(id))]);
    // NIP-43 does not promise a full list, and it has to fit in a message.
    let room = config.MAX_MESSAGE_BYTES - 1024;
    const fitting = tags.slice(0, config.MAX_EVENT_TAGS - 1).filter((tag) => {
      room -= JSON.stringify(tag).length + 1;
      return room >= 0;
    });
    return {
      members: fitting,
      roles: Array.from(roles, ([id, role]) => [
        id,
        [['d', id], ...Object.entries(role).map(([name, value]) => [name, String(value)])],
      ]),
    };
  }

  private isListed(pubkey: string): boolean {
    const { rules } = this.context;
    return rules.isMember(pubkey) && !rules.visibilityFor([]).bannedAuthors.has(pubkey);
  }

  private async publishChanges(): Promise<void> {
    const { bus, replica, requester, store, config } = this.context;
    // An upstream would refuse these protected events, since a proxy never answers AUTH.
    if (config.UPSTREAM_RELAY || JSON.stringify(this.wanted()) === this.published) return;
    await withLock(bus, 'roster', async () => {
      await replica.catchUp();
      const wanted = this.wanted();
      const stored = await this.stored();
      const now = nowInSeconds();
      const createdAt = Math.max(now, ...stored.map((event) => event.created_at + 1));
      if (createdAt > now + Math.min(MAX_LEAD, config.MAX_FUTURE_SECONDS)) return;
      const drafts = [...this.roleDrafts(wanted, stored, createdAt), ...this.memberDrafts(wanted, stored, createdAt)];
      const source: Source = { origin: 'relay', address: '', keys: [], relayUrl: config.RELAY_URL ?? '' };
      const events = drafts.length > 0 ? await signAsRelay(store.state, drafts) : [];
      for (const { accepted, reason } of await Promise.all(events.map((event) => requester.submit(event, source)))) {
        if (!accepted) throw new Error(reason);
      }
      this.published = JSON.stringify(wanted);
    });
  }

  private get self(): string {
    return this.context.rules.tables.meta.get('self') ?? '';
  }

  private async stored(): Promise<NostrEvent[]> {
    const authors = [this.self];
    const filters = [
      { authors, kinds: [MEMBER_LIST, ROLE], limit: 2 * MAX_ROLES },
      { authors, kinds: [Kind.Deletion], limit: 1 },
    ];
    const options = { visibility: SEE_ALL, now: nowInSeconds(), deadline: monotonicNow() + 5000 };
    return (await this.context.store.query(filters, options)).events.map((json) => JSON.parse(json));
  }

  private roleDrafts({ roles }: Wanted, stored: NostrEvent[], created_at: number): Draft[] {
    const old = new Map(stored.filter(({ kind }) => kind === ROLE).map((event) => [tagValue(event, 'd'), event]));
    const drafts: Draft[] = [];
    for (const [id, tags] of roles) {
      if (!hasTags(old.get(id), tags)) drafts.push({ kind: ROLE, tags, created_at });
      old.delete(id);
    }
    const gone = Array.from(old.keys(), (id) => ['a', `${ROLE}:${this.self}:${id}`]);
    if (gone.length > 0) drafts.push({ kind: Kind.Deletion, tags: [...gone, ['k', String(ROLE)]], created_at });
    return drafts;
  }

  private memberDrafts({ members }: Wanted, stored: NostrEvent[], created_at: number): Draft[] {
    const old = stored.find(({ kind }) => kind === MEMBER_LIST);
    if (old ? hasTags(old, members) : members.length === 0) return [];
    const before = new Set(old ? tagValues(old, 'member') : []);
    const notice = (kind: number) => (pubkey: string) => ({ kind, tags: [['p', pubkey]], created_at });
    const added = tagValues({ tags: members }, 'member').filter((pubkey) => !before.has(pubkey));
    const removed = this.context.config.PUBLISH_MEMBERS ? [...before].filter((pubkey) => !this.isListed(pubkey)) : [];
    const notices = [...added.map(notice(MEMBER_ADDED)), ...removed.map(notice(MEMBER_REMOVED))];
    return [...notices.slice(0, MAX_NOTICES), { kind: MEMBER_LIST, tags: members, created_at }];
  }
}

/** Compares past the `-` tag that signing puts first. */
function hasTags(event: NostrEvent | undefined, tags: string[][]): boolean {
  return event !== undefined && JSON.stringify(event.tags.slice(1)) === JSON.stringify(tags);
}
