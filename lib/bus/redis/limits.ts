const MIB = 1024 * 1024;

/** What the bus may keep in Redis, and how long it waits. Times are in milliseconds. */
export const LIMITS = {
  queueBytes: 128 * MIB,
  batchBytes: 16 * MIB,
  /** Unread replies, for each address. */
  replyBytes: 128 * MIB,
  /** For each master. */
  logBytes: 64 * MIB,
  logEntries: 200_000,
  logAge: 30_000,
  deadLetters: 100,
  deadLetterBytes: 64 * 1024,
  deadLetterAge: 24 * 3600 * 1000,
  /** Deliveries of an entry before it becomes a dead letter. */
  attempts: 3,
  /** An entry whose consumer has not renewed it for this long goes to another. */
  lease: 4000,
  /** An entry that reached a consumer with no room goes back to its queue after this long. */
  surplus: 100,
  /** An address that has not been heard from for this long is gone. */
  addressLife: 60_000,
  /** Followers are told of a gap when Redis has been away for this long. */
  outage: 5000,
};

export type Limits = typeof LIMITS;
