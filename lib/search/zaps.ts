// NIP-57. Anyone can sign a receipt, so only what the sender's own request confirms is believed.
import { isSigned, parseEmbedded } from '../embedded-event.ts';
import { type NostrEvent, tagValue, tagValues } from '../nostr/event.ts';

export const ZAP_RECEIPT = 9735;
const ZAP_REQUEST = 9734;

export interface Zap {
  sender: string;
  /** The id of the zap request. */
  request: string;
  sats: number;
  /** No later than the request, since anyone can copy an old request into a new receipt. */
  madeAt: number;
}

/** BOLT 11, on Bitcoin's main network. The last `1` ends the amount, since the data has no such character. */
const INVOICE = /^lnbc([1-9]\d{0,18})([munp]?)1[02-9ac-hj-np-z]+$/;
const PICOBITCOINS: Record<string, bigint> = { '': 10n ** 12n, m: 10n ** 9n, u: 10n ** 6n, n: 1000n, p: 1n };

function millisatsOf(invoice = ''): number | undefined {
  const [, digits, unit = ''] = INVOICE.exec(invoice.toLowerCase()) ?? [];
  if (digits === undefined) return undefined;
  const picobitcoins = BigInt(digits) * (PICOBITCOINS[unit] as bigint);
  const millisats = Number(picobitcoins / 10n);
  return picobitcoins % 10n === 0n && Number.isSafeInteger(millisats) ? millisats : undefined;
}

/** Whether the receipt names the request's sender and recipient, and no event that the request does not. */
function agrees(receipt: NostrEvent, request: NostrEvent): boolean {
  if (tagValues(request, 'p').length !== 1 || tagValues(request, 'e').length > 1) return false;
  if (tagValue(receipt, 'p') === undefined) return false;
  if (tagValues(receipt, 'P').some((sender) => sender !== request.pubkey)) return false;
  return ['p', 'e', 'a', 'q'].every((name) => {
    const requested = tagValue(request, name);
    return tagValues(receipt, name).every((value) => value === requested);
  });
}

function check(receipt: NostrEvent): Zap | undefined {
  const request = parseEmbedded(tagValue(receipt, 'description'));
  const millisats = millisatsOf(tagValue(receipt, 'bolt11'));
  if (request?.kind !== ZAP_REQUEST || millisats === undefined || !agrees(receipt, request)) return undefined;
  if (tagValues(request, 'amount').some((amount) => Number(amount) !== millisats) || !isSigned(request))
    return undefined;
  const madeAt = Math.min(request.created_at, receipt.created_at);
  return { sender: request.pubkey, request: request.id, sats: Math.floor(millisats / 1000), madeAt };
}

/** A store asks about one event several times, and a signature is costly to check. */
const checked = new WeakMap<NostrEvent, Zap | undefined>();

/** Undefined unless the event is a zap receipt whose signed request agrees with it and with its invoice's amount. */
export function zapOf(event: NostrEvent): Zap | undefined {
  if (event.kind !== ZAP_RECEIPT) return undefined;
  if (!checked.has(event)) checked.set(event, check(event));
  return checked.get(event);
}
