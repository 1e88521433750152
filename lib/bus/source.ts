// In a file of its own, because the package exports it to projects that may lack Node's types.

/** Who sent an event or a query. */
export interface Source {
  origin: 'client' | 'import' | 'sync' | 'mirror' | 'backfill' | 'relay';
  /** The client's IP address; for other origins, the peer's URL or the file's name. */
  address: string;
  /** Keys authenticated by NIP-42. */
  keys: readonly string[];
  /** This relay's URL: RELAY_URL, or else the address that the client connected to. */
  relayUrl: string;
}
