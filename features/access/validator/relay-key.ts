import type { NostrEvent } from '../../../lib/nostr/event.ts';
import type { StateStore } from '../../../lib/store/store.ts';
import { type Draft, KEY, readKey, SECRETS, signWithRelayKey } from '../relay-key.ts';
import { FORMAT } from '../tables.ts';
import type { AccessContext } from './context.ts';

/** Makes the relay's key on the first start. Of several validators that try at once, one wins and all use its key. */
export async function ensureRelayKey({ store: { state }, rules, editor }: AccessContext): Promise<void> {
  if (rules.tables.meta.has('self')) return;
  const { generateSecretKey, getPublicKey } = await import('nostr-tools/pure');
  await state.create(SECRETS, KEY, Buffer.from(generateSecretKey()).toString('hex'));
  await editor.commit(
    { table: 'meta', key: 'format', value: String(FORMAT) },
    { table: 'meta', key: 'self', value: getPublicKey(await readKey(state)) },
  );
}

/** Signs as the relay. NIP-43 wants all of its events protected. */
export function signAsRelay(state: StateStore, drafts: readonly Draft[]): Promise<NostrEvent[]> {
  return signWithRelayKey(
    state,
    drafts.map((draft) => ({ ...draft, tags: [['-'], ...draft.tags] })),
  );
}
