import { Kind } from '../../nostr/kinds.ts';
import { countEvents } from './count.ts';
import type { Snapshot } from './snapshot.ts';

/** For each key, how many of the follow lists that the reader may see name it. */
export function followersOf(snapshot: Snapshot, keys: readonly string[]): number[] {
  return keys.map((key) => countEvents(snapshot, [{ kinds: [Kind.Follows], '#p': [key] }]));
}
