import type { NostrEvent } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { socketUrl } from '../../../lib/web/boot.ts';

const TIMEOUT = 20_000;
const UNREACHABLE = 'The relay could not be reached. Check your connection.';

let opening: Promise<WebSocket> | undefined;
let nextId = 0;

function connect(): Promise<WebSocket> {
  opening ??= new Promise((resolve, reject) => {
    const socket = new WebSocket(socketUrl);
    socket.onopen = () => resolve(socket);
    socket.onclose = () => {
      opening = undefined;
      reject(new Error(UNREACHABLE));
    };
  });
  return opening;
}

function explain(reason: string): string {
  return /^(auth-required|restricted):/.test(reason)
    ? 'Only signed-in users may read this relay. Add its address to a Nostr client, and sign in there.'
    : `The relay answered "${reason}".`;
}

/** The stored events for a filter, over the relay's own WebSocket. */
export async function query(filter: Filter): Promise<NostrEvent[]> {
  const socket = await connect();
  const id = `page-${nextId++}`;
  const done = new AbortController();
  try {
    return await new Promise((resolve, reject) => {
      const events: NostrEvent[] = [];
      const receive = ({ data }: MessageEvent<string>): void => {
        const [verb, subscription, detail] = JSON.parse(data);
        if (subscription !== id) return;
        if (verb === 'EVENT') events.push(detail);
        if (verb === 'EOSE') resolve(events);
        if (verb === 'CLOSED') reject(new Error(explain(detail)));
      };
      const giveUp = (): void => reject(new Error(UNREACHABLE));
      socket.addEventListener('message', receive, { signal: done.signal });
      socket.addEventListener('close', giveUp, { signal: done.signal });
      setTimeout(giveUp, TIMEOUT);
      socket.send(JSON.stringify(['REQ', id, filter]));
    });
  } finally {
    done.abort();
    if (socket.readyState === socket.OPEN) socket.send(JSON.stringify(['CLOSE', id]));
  }
}
