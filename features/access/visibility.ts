import type { Visibility } from '../../lib/nostr/visibility.ts';
import type { Store } from '../../lib/store/store.ts';
import { loadRules, type RulesConfig } from './rules.ts';

/** What a reader who has not authenticated may see: nothing private, nothing banned. */
export async function loadVisibility(store: Pick<Store, 'state'>, config: RulesConfig): Promise<Visibility> {
  return (await loadRules(store, config)).visibilityFor([]);
}
