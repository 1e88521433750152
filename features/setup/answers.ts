// What `rookery init` needs to know, from flags or from a person.
import { isIP } from 'node:net';
import { canAsk, withQuestions } from '../../lib/cli/ask.ts';
import { toPubkey } from '../../lib/nostr/names.ts';
import { UsageError } from '../../lib/usage-error.ts';

const TYPES = ['public', 'community', 'personal'] as const;

export interface Flags {
  type?: string;
  url?: string;
  admin?: string;
}

export interface Answers {
  type: (typeof TYPES)[number];
  /** Undefined for a relay on this machine alone. */
  url?: URL;
  /** Undefined if a key is to be made. */
  admin?: string;
}

const TYPE_QUESTION = `What sort of relay is it?
  1. public     anyone may post, and spam is kept down
  2. community  you, whom you follow, and whom enough of those follow
  3. personal   what you write, and what others write to you
Type:`;

function readType(text: string): Answers['type'] {
  const type = TYPES.find((known, index) => [known, String(index + 1)].includes(text.trim().toLowerCase()));
  if (!type) throw new UsageError(`The type must be one of ${TYPES.join(', ')}.`);
  return type;
}

function readUrl(text: string): URL | undefined {
  if (text === '') return undefined;
  const hasScheme = text.includes('://');
  const given = hasScheme ? text.replace(/^http/i, 'ws') : `wss://${text}`;
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !/^wss?:$/.test(url.protocol) || url.username || url.search || url.hash) {
    throw new UsageError(
      'The address must be like relay.example.com, wss://relay.example.com or ws://192.168.1.5:8000.',
    );
  }
  // No authority gives such a host a certificate.
  const isLocal = !url.hostname.includes('.') || isIP(url.hostname) !== 0 || /\.(local|onion)$/.test(url.hostname);
  return isLocal && !hasScheme ? new URL(`ws://${text}`) : url;
}

function readAdmin(text: string): string | undefined {
  if (text === '') return undefined;
  if (/nsec1/i.test(text)) throw new UsageError('That is a secret key. Keep it to yourself, and give the npub.');
  const key = toPubkey(text);
  if (!key) throw new UsageError("The admin's key must be an npub, or 64 hex characters.");
  return key;
}

export async function answersFor({ type, url, admin }: Flags): Promise<Answers> {
  if (!canAsk()) {
    if (type === undefined) throw new UsageError(`Give --type ${TYPES.join(', ')}, or run this on a terminal.`);
    return { type: readType(type), url: readUrl(url ?? ''), admin: readAdmin(admin ?? '') };
  }
  return withQuestions(async (ask) => {
    async function settle<T>(flag: string | undefined, question: string, read: (text: string) => T): Promise<T> {
      if (flag !== undefined) return read(flag);
      const lines = question.split('\n');
      const prompt = lines.pop() as string;
      for (const line of lines) console.error(line);
      for (;;) {
        const answer = await ask(prompt);
        try {
          return read(answer);
        } catch (error) {
          console.error((error as UsageError).message);
        }
      }
    }
    return {
      type: await settle(type, TYPE_QUESTION, readType),
      url: await settle(url, 'Public address, such as relay.example.com (Enter for this machine only):', readUrl),
      admin: await settle(admin, 'Your npub, as the admin (Enter to make a new key):', readAdmin),
    };
  });
}
