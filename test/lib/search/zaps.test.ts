import { describe, expect, it } from 'vitest';
import { zapOf } from '../../../lib/search/zaps.ts';
import { author } from '../../support/events.ts';
import { keyOf, make, zap } from './support.ts';

describe('a zap receipt', () => {
  const [sender, target] = [author(), make()];
  const other = keyOf('other');
  const tags = Object.entries({ p: target.pubkey, e: target.id });
  const request = sender.sign({ kind: 9734, tags });
  const carrying = (event) => ({ receipt: { description: JSON.stringify(event), P: undefined } });

  it.each([
    ['lnbc210n1pqqq', 21],
    ['LNBC25U1PQQQ', 2500],
    ['lnbc11m1pqqq', 1_100_000],
    ['lnbc11pqqq', 100_000_000],
    ['lnbc15000p1pqqq', 1],
  ])('takes its amount from the invoice %s', (bolt11, sats) => {
    const receipt = zap(sender, target, { receipt: { bolt11, description: JSON.stringify(request) } });
    expect(zapOf(receipt)).toEqual({ sender: sender.pubkey, request: request.id, sats, madeAt: receipt.created_at });
  });

  it.each(
    Object.entries({
      'no request': { receipt: { description: undefined } },
      'a request that is not JSON': { receipt: { description: '{' } },
      'a request of another kind': carrying(sender.sign({ kind: 1, tags })),
      'a request that another key signed': carrying({ ...request, sig: author().signId(request.id) }),
      'a request that was altered': carrying({ ...request, pubkey: other }),
      'a request for two recipients': carrying(sender.sign({ kind: 9734, tags: [...tags, ['p', other]] })),
      'another sender': { receipt: { P: other } },
      'another recipient': { receipt: { p: other } },
      'no recipient': { receipt: { p: undefined } },
      'another event': { receipt: { e: other } },
      'an event that the request lacks': { request: { e: undefined } },
      'an added quote': { receipt: { q: other } },
      'an added address': { receipt: { a: `30023:${other}:` } },
      'another amount': { request: { amount: '1000' } },
      'no invoice': { receipt: { bolt11: undefined } },
      'an invoice without an amount': { request: { amount: undefined }, receipt: { bolt11: 'lnbc1pqqq' } },
      'an invoice for a test network': { receipt: { bolt11: 'lntb210n1pqqq' } },
      'an invoice for an absurd amount': { request: { amount: undefined }, receipt: { bolt11: 'lnbc99999991pqqq' } },
    }),
  )('does not count with %s', (_, changes) => {
    expect(zapOf(zap(sender, target, changes))).toBeUndefined();
  });
});
