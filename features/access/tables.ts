// The access state that every worker keeps in memory. Each table is a collection of `Store.state`.
import type { StateStore } from '../../lib/store/store.ts';

/** Raised when a change to any `access.` collection would be misread by an older release. */
export const FORMAT = 1;

export interface Listing {
  reason: string;
  /** Unix seconds, as are all times here. */
  at: number;
}

export interface Ban extends Listing {
  /** Absent for good. */
  until?: number;
}

export interface Review extends Listing {
  /** The ends of the ids of dismissed reports that were dated after `at`. */
  postdated?: string[];
}

export interface Member {
  since: number;
  /** Absent for good. A lapsed member stays in the table, so that a renewal restores the roles. */
  until?: number;
  roles: string[];
  invitedBy?: string;
}

export interface MemberRole {
  label?: string;
  description?: string;
  color?: number;
  order?: number;
}

export interface Rows {
  /** `format`, the relay's public key as `self`, and what overrides NIP-11's `name`, `description` and so on. */
  meta: string;
  /** By key, or by `localBanKey`. */
  bannedPubkeys: Ban;
  allowedPubkeys: Listing;
  bannedEvents: Listing;
  /** By `event:<id>` or `pubkey:<key>`: reports that an admin has dismissed. */
  reviewed: Review;
  kinds: { allowed: boolean };
  blockedIps: Ban;
  members: Member;
  roles: MemberRole;
}

export type Table = keyof Rows;

export const TABLES: readonly Table[] = [
  'meta',
  'bannedPubkeys',
  'allowedPubkeys',
  'bannedEvents',
  'reviewed',
  'kinds',
  'blockedIps',
  'members',
  'roles',
];

/** Without a value, the row is deleted. */
export type Change = { [T in Table]: { table: T; key: string; value?: Rows[T] } }[Table];

export type StateReader = Pick<StateStore, 'get' | 'list'>;

export function collectionOf(table: Table): string {
  return `access.${table}`;
}

/** Names a ban on one network's sending of a key's events. */
export function localBanKey(pubkey: string, network: string): string {
  return `${pubkey} ${network}`;
}

export function parseBanKey(key: string): { pubkey: string; from?: string } {
  const [pubkey = '', from] = key.split(' ');
  return { pubkey, from };
}

/** A number as a key that sorts as the number does. */
export function sortable(value: number): string {
  return String(value).padStart(15, '0');
}

export function hasLapsed(row: { until?: number }, now: number): boolean {
  return row.until !== undefined && row.until <= now;
}
