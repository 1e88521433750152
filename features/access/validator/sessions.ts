// Read-only sessions, so that a page can refresh its charts without asking for a signature each time.
import { hash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { type Methods, method } from '../management.ts';
import { duration, optional } from '../params.ts';
import { sortable } from '../tables.ts';
import type { AccessContext } from './context.ts';

export const SESSIONS = 'access.sessions';

/** A session never changes. Remembering it lets the overview go on while the store is down. */
const admins = new LRUCache<string, string>({ max: 1000 });

/** A token begins with its expiry, which the key keeps in front, so that old sessions sort first. */
function keyOf(token: string): string {
  return `${sortable(Number.parseInt(token, 10) * 1000)}-${hash('sha256', token)}`;
}

/** The admin who opened this session, while it lasts. */
export async function adminOfSession({ store }: AccessContext, token: string): Promise<string | undefined> {
  if (!(Number.parseInt(token, 10) > nowInSeconds())) return undefined;
  const key = keyOf(token);
  const admin = admins.get(key) ?? (await store.state.get<string>(SESSIONS, key));
  if (admin !== undefined) admins.set(key, admin);
  return admin;
}

export function sessionMethods({ store }: AccessContext): Methods {
  return {
    createsession: method('write', { seconds: optional(duration(3600)) }, async ({ seconds = 900 }, admin) => {
      const expiresAt = nowInSeconds() + seconds;
      const token = `${expiresAt}.${randomBytes(32).toString('hex')}`;
      await store.state.put(SESSIONS, [{ key: keyOf(token), value: admin }]);
      return { token, expires_at: expiresAt };
    }),
  };
}
