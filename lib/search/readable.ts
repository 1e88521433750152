// Which parts of an event people read.
import { isObject, type NostrEvent } from '../nostr/event.ts';
import { Kind } from '../nostr/kinds.ts';

export interface Readable {
  /** Titles and names. */
  headings: string[];
  texts: string[];
  /** A profile's NIP-05 address, which is also its last heading. */
  nip05?: string;
  /** The NIP-05 domain that a profile claims. */
  domain?: string;
}

/** Notes, chat, comments, highlights and articles: text, whatever it looks like. */
const TEXT_KINDS = new Set([1, 9, 11, 42, 1111, 1311, 9802, 30023]);
/** Follow lists, encrypted messages, reposts, reactions and zaps. */
const UNREAD_KINDS = new Set([3, 4, 6, 7, 13, 16, 17, 1059, 4550, 9734, 9735, 21059]);
/** Profiles, channels, stalls and products describe themselves in JSON. */
const JSON_KINDS = new Set([0, 40, 41, 30017, 30018, 31990]);

const JSON_START = /^\s*[[{]/;
/** NIP-04's form, or a long run of base64 or hex as in NIP-44. */
const CIPHERTEXT = /^(?:[\w+/=]+\?iv=[\w+/=]+|[\w+/=-]{64,})$/;

/** Lowercase and in its ASCII form, or undefined for what is no domain. */
export function normalizeDomain(text: string): string | undefined {
  if (text.length > 253 || !/^[\p{L}\p{N}\p{M}._-]+$/u.test(text) || !URL.canParse(`http://${text}`)) return undefined;
  return new URL(`http://${text}`).hostname.replace(/\.$/, '') || undefined;
}

/** Undefined unless the text is a JSON object or array. */
function parseStructure(text: string): unknown {
  try {
    return JSON_START.test(text) ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';

function describedBy(event: NostrEvent): Readable {
  const fields = parseStructure(event.content);
  const { name, display_name, displayName, nip05, about, description } = isObject(fields) ? fields : {};
  const readable: Readable = {
    headings: [...new Set([name, display_name, displayName].filter(isText))],
    texts: [about, event.kind === Kind.Profile ? undefined : description].filter(isText),
  };
  if (event.kind === Kind.Profile && isText(nip05)) {
    readable.headings.push(nip05);
    readable.nip05 = nip05;
    readable.domain = normalizeDomain(nip05.slice(nip05.lastIndexOf('@') + 1).trim());
  }
  return readable;
}

export function readableOf(event: NostrEvent): Readable {
  const { kind, content } = event;
  if (JSON_KINDS.has(kind)) return describedBy(event);
  const readable: Readable = { headings: [], texts: [] };
  if (UNREAD_KINDS.has(kind)) return readable;
  if (content !== '' && (TEXT_KINDS.has(kind) || !(parseStructure(content) || CIPHERTEXT.test(content)))) {
    readable.texts.push(content);
  }
  for (const tag of event.tags) {
    const name = tag[0];
    if (name === undefined || name.length === 1 || !tag[1]) continue;
    if (name === 'title' || name === 'subject' || name === 'name') readable.headings.push(tag[1]);
    else if (name === 'summary' || name === 'description') readable.texts.push(tag[1]);
  }
  return readable;
}
