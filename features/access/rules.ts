import type { Config } from '../../lib/config/config.ts';
import { AddressSet, networkOf } from '../../lib/limits/addresses.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import type { Visibility } from '../../lib/nostr/visibility.ts';
import { UsageError } from '../../lib/usage-error.ts';
import {
  type Ban,
  type Change,
  collectionOf,
  FORMAT,
  hasLapsed,
  localBanKey,
  parseBanKey,
  type Rows,
  type StateReader,
  TABLES,
  type Table,
} from './tables.ts';

export type RulesConfig = Pick<Config, 'ADMIN_PUBKEYS' | 'PRIVATE_KINDS' | 'AUTHOR_ONLY_KINDS' | 'MEMBERS_ONLY'>;

export const ADDRESS_BLOCKED = 'blocked: your address is blocked';

const PAGE = 2000;

export function covers(scope: Config['MEMBERS_ONLY'], action: 'reads' | 'writes'): boolean {
  return scope === action || scope === 'both';
}

/** Stores cache by a set's identity, so an unchanged set is kept. */
function setOf(keys: string[], previous: ReadonlySet<string>): ReadonlySet<string> {
  return keys.length === previous.size && keys.every((key) => previous.has(key)) ? previous : new Set(keys);
}

/** The tables in memory, and the questions that they answer. No question waits or scans. */
export class Rules {
  readonly tables = Object.fromEntries(TABLES.map((table) => [table, new Map()])) as {
    readonly [T in Table]: Map<string, Rows[T]>;
  };
  /** Replaced whenever `tables.blockedIps` changes. */
  blockedIps = new AddressSet([]);
  private readonly config: RulesConfig;
  private readonly admins: ReadonlySet<string>;
  private anonymous: Visibility;
  private locallyBanned = new Set<string>();
  private hasAllowedKinds = false;
  private nextLapse = Number.POSITIVE_INFINITY;

  constructor(config: RulesConfig) {
    this.config = config;
    this.admins = new Set(config.ADMIN_PUBKEYS);
    this.anonymous = {
      privateKinds: [...new Set([...config.PRIVATE_KINDS, ...config.AUTHOR_ONLY_KINDS])],
      authorOnlyKinds: config.AUTHOR_ONLY_KINDS,
      readers: [],
      bannedAuthors: new Set(),
      bannedIds: new Set(),
    };
  }

  isAdmin(pubkey: string): boolean {
    return this.admins.has(pubkey);
  }

  isBanned(pubkey: string): boolean {
    const ban = this.tables.bannedPubkeys.get(pubkey);
    return ban !== undefined && !hasLapsed(ban, nowInSeconds());
  }

  /** The ban, if one is in force, on this address's sending of the key's events without its AUTH. */
  localBanOf(pubkey: string, address: string): Ban | undefined {
    if (!this.locallyBanned.has(pubkey)) return undefined;
    const ban = this.tables.bannedPubkeys.get(localBanKey(pubkey, networkOf(address)));
    return ban && !hasLapsed(ban, nowInSeconds()) ? ban : undefined;
  }

  /** On the NIP-86 allow-list. False for everyone while that is empty. */
  isAllowed(pubkey: string): boolean {
    return this.tables.allowedPubkeys.has(pubkey);
  }

  isMember(pubkey: string): boolean {
    const member = this.tables.members.get(pubkey);
    return member !== undefined && !hasLapsed(member, nowInSeconds());
  }

  /** Allowed, a member or an admin, even while banned. */
  isListed(pubkey: string): boolean {
    return this.isAllowed(pubkey) || this.isMember(pubkey) || this.isAdmin(pubkey);
  }

  /** A temporary ban stops only the key's own writes, so it may still read and be written to. */
  isInsider(pubkey: string): boolean {
    return this.isListed(pubkey) && !this.anonymous.bannedAuthors.has(pubkey);
  }

  /** An insider who is under no ban, not even a temporary one. */
  isInGoodStanding(pubkey: string): boolean {
    return this.isInsider(pubkey) && !this.isBanned(pubkey);
  }

  get onlyInsidersWrite(): boolean {
    return this.tables.allowedPubkeys.size > 0 || covers(this.config.MEMBERS_ONLY, 'writes');
  }

  get restrictsKinds(): boolean {
    return this.tables.kinds.size > 0;
  }

  acceptsKind(kind: number): boolean {
    return !this.restrictsKinds || (this.tables.kinds.get(String(kind))?.allowed ?? !this.hasAllowedKinds);
  }

  visibilityFor(readers: readonly string[]): Visibility {
    return readers.length === 0 ? this.anonymous : { ...this.anonymous, readers };
  }

  /** Replaces every table with what is stored. */
  async load(state: StateReader): Promise<void> {
    const changes = (await Promise.all(TABLES.map((table) => readTable(state, table)))).flat();
    const format = changes.find(({ table, key }) => table === 'meta' && key === 'format')?.value;
    if (Number(format) > FORMAT) {
      throw new UsageError(
        `The stored access lists have format ${format}, and this release reads ${FORMAT}. Upgrade it.`,
      );
    }
    for (const table of TABLES) this.tables[table].clear();
    this.apply(changes, new Set(TABLES));
  }

  apply(changes: readonly Change[], touched = new Set(changes.map(({ table }) => table))): void {
    for (const { table, key, value } of changes) {
      const rows: Map<string, unknown> = this.tables[table];
      if (value === undefined) rows.delete(key);
      else rows.set(key, value);
    }
    this.derive(touched);
  }

  /** Lets bans and memberships run out. True if one did. */
  lapse(): boolean {
    if (nowInSeconds() < this.nextLapse) return false;
    this.derive(new Set());
    return true;
  }

  private derive(touched: Set<Table>): void {
    const { tables } = this;
    const now = nowInSeconds();
    this.nextLapse = Number.POSITIVE_INFINITY;
    for (const table of ['bannedPubkeys', 'blockedIps', 'members'] as const) {
      for (const [key, { until }] of tables[table]) {
        if (until === undefined) continue;
        if (until > now) this.nextLapse = Math.min(this.nextLapse, until);
        else if (table !== 'members' && tables[table].delete(key)) touched.add(table);
      }
    }
    if (touched.has('blockedIps')) this.blockedIps = new AddressSet(tables.blockedIps.keys());
    if (touched.has('kinds')) this.hasAllowedKinds = [...tables.kinds.values()].some(({ allowed }) => allowed);
    if (touched.has('bannedPubkeys')) {
      const keys: string[] = [];
      this.locallyBanned = new Set();
      for (const [key, { until }] of tables.bannedPubkeys) {
        if (key.includes(' ')) this.locallyBanned.add(parseBanKey(key).pubkey);
        // A temporary ban only stops writes: a minute's flood should not take years of notes offline.
        else if (until === undefined) keys.push(key);
      }
      this.anonymous = { ...this.anonymous, bannedAuthors: setOf(keys, this.anonymous.bannedAuthors) };
    }
    if (touched.has('bannedEvents')) {
      const bannedIds = setOf([...tables.bannedEvents.keys()], this.anonymous.bannedIds);
      this.anonymous = { ...this.anonymous, bannedIds };
    }
  }
}

async function readTable(state: StateReader, table: Table): Promise<Change[]> {
  const rows: Change[] = [];
  for (;;) {
    const page = await state.list(collectionOf(table), { after: rows.at(-1)?.key, limit: PAGE });
    for (const { key, value } of page) rows.push({ table, key, value } as Change);
    if (page.length < PAGE) return rows;
  }
}

/** The rules as they stand, for a command. A worker uses `accessOf`, which keeps them current. */
export async function loadRules(store: { state: StateReader }, config: RulesConfig): Promise<Rules> {
  const rules = new Rules(config);
  await rules.load(store.state);
  return rules;
}
