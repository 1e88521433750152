import { type NostrEvent, parseEvent } from '../../../lib/nostr/event.ts';
import type { StateStore } from '../../../lib/store/store.ts';
import { FORMAT } from '../tables.ts';
import type { AccessContext } from './context.ts';

/** Not one of the tables, so the key never reaches a gateway. */
const SECRETS = 'access.secrets';
const KEY = 'relayKey';

export type Draft = Pick<NostrEvent, 'kind' | 'tags' | 'created_at'>;

// Most relays never sign, so the library stays out of their memory.
const signing = (): Promise<typeof import('nostr-tools/pure')> => import('nostr-tools/pure');

async function readKey(state: StateStore): Promise<Buffer> {
  const hex = await state.get<string>(SECRETS, KEY);
  if (hex === undefined) throw new Error('the relay key is missing from the store');
  return Buffer.from(hex, 'hex');
}

/** Makes the relay's key on the first start. Of several validators that try at once, one wins and all use its key. */
export async function ensureRelayKey({ store: { state }, rules, editor }: AccessContext): Promise<void> {
  if (rules.tables.meta.has('self')) return;
  const { generateSecretKey, getPublicKey } = await signing();
  await state.create(SECRETS, KEY, Buffer.from(generateSecretKey()).toString('hex'));
  await editor.commit(
    { table: 'meta', key: 'format', value: String(FORMAT) },
    { table: 'meta', key: 'self', value: getPublicKey(await readKey(state)) },
  );
}

/** Signs as the relay. NIP-43 wants all of its events protected. */
export async function signAsRelay(state: StateStore, drafts: readonly Draft[]): Promise<NostrEvent[]> {
  const [{ finalizeEvent }, key] = await Promise.all([signing(), readKey(state)]);
  return drafts.map((draft) => parseEvent(finalizeEvent({ ...draft, tags: [['-'], ...draft.tags], content: '' }, key)));
}
