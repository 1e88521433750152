/** Validators announce each author who posts, and the storage worker that runs backfill listens. */
export const BACKFILL_TOPIC = 'transfer.author';
export const RELAY_LIST = 10002;

export interface Announcement {
  pubkey: string;
  /** This relay's own address, which the author's list will usually name. */
  relayUrl: string;
  /** The network that the event came from. Each has a share of the line. */
  sender?: string;
}

/** The proxy has replayed what it missed of its upstream, as far as `created_at` could find that. */
export const UPSTREAM_RESUMED_TOPIC = 'transfer.upstream-resumed';
