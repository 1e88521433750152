// When to use permessage-deflate (RFC 7692), on either transport. Each message is compressed by itself, in both
// directions, so a connection keeps no zlib state.
import { monotonicNow } from '../../../lib/clock.ts';
import type { HttpRequest } from '../../../lib/service/http.ts';

/** What the libraries are shown in place of the client's offers, so that both give the same answer. */
export const PLAIN_OFFER = 'permessage-deflate';

/** A client that limits the server's window is not among these, since all sockets share one window size. */
const ACCEPTABLE_PARAMETER =
  /^(?:(?:client|server)_no_context_takeover|client_max_window_bits(?:\s*=\s*"?(?:[89]|1[0-5])"?)?)$/;
/** Safari 15.0 to 15.3 agrees to compress each message by itself, and then does not. */
const BROKEN_CLIENT = / Version\/15\.[0-3][. ].{0,40}Safari\//;

export function offersDeflate({ headers }: HttpRequest): boolean {
  const offers = headers['sec-websocket-extensions']?.toLowerCase().split(',') ?? [];
  const isOffered = offers.some((offer) => {
    const [name, ...parameters] = offer.split(';').map((part) => part.trim());
    return name === PLAIN_OFFER && parameters.every((parameter) => ACCEPTABLE_PARAMETER.test(parameter));
  });
  return isOffered && !BROKEN_CLIENT.test(headers['user-agent'] ?? '');
}

/** A shorter frame, such as OK or EOSE, would hardly shrink. */
const MIN_BYTES = 256;
/** Starting on a frame takes about as long as compressing this many bytes. */
const START_COST = 1000;
/** In bytes. The refill is about half of a thread's time. */
const BURST = 8_000_000;
const REFILL_PER_MILLISECOND = 12_000;

/** Bounds a gateway's time in zlib. Beyond it frames go out as they are, so a busy gateway is not slowed to zlib's pace. */
export class CompressionBudget {
  private left = BURST;
  private filledAt = monotonicNow();

  /** Whether to compress a frame of this size, which is then paid for. */
  spend(bytes: number): boolean {
    if (bytes < MIN_BYTES) return false;
    const now = monotonicNow();
    this.left = Math.min(BURST, this.left + (now - this.filledAt) * REFILL_PER_MILLISECOND);
    this.filledAt = now;
    if (this.left <= 0) return false;
    this.left -= bytes + START_COST;
    return true;
  }
}
