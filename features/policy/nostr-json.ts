import { fetchJson, type LookupOptions } from '../../lib/client/fetch-json.ts';
import { isObject } from '../../lib/nostr/event.ts';

export const NOSTR_JSON_PATH = '/.well-known/nostr.json';

/** NIP-05: the names in a nostr.json and their keys, both in lower case. */
export async function fetchNames(url: string, options: LookupOptions): Promise<Map<string, string>> {
  const document = await fetchJson(url, options);
  if (!isObject(document) || !isObject(document.names)) throw new Error(`${new URL(url).host} sent no "names"`);
  const names = new Map<string, string>();
  for (const [name, key] of Object.entries(document.names)) {
    if (typeof key === 'string') names.set(name.toLowerCase(), key.toLowerCase());
  }
  return names;
}
