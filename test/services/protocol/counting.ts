import { computeOffset, feedPubkey, hllEncode, newHll } from 'nostr-tools/nip45';
import { expect, test } from 'vitest';
import { author, randomHex, settle } from '../../support/events.ts';

export function counting(relay) {
  test('COUNT is exact over the union of its filters and ignores limit', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const authors = [key.pubkey];
    await writer.store(...[1, 1, 1, 7, 7, 6].map((kind) => key.sign({ kind })));
    expect(await reader.count({ authors, limit: 1 })).toEqual({ count: 6 });
    expect(await reader.count({ authors, kinds: [1, 7] }, { authors, kinds: [7] })).toEqual({ count: 5 });
    expect(await reader.count({ authors: [] })).toEqual({ count: 0 });
  });

  test('hll is what nostr-tools computes', async () => {
    const { writer, reader } = await relay().pair();
    const target = randomHex();
    const reactions = Array.from({ length: 60 }, () => author().sign({ kind: 7, tags: [['e', target]] }));
    await writer.store(...reactions);
    const registers = newHll();
    for (const { pubkey } of reactions) feedPubkey(registers, pubkey, computeOffset(target));
    expect(await reader.count({ kinds: [7], '#e': [target] })).toEqual({ count: 60, hll: hllEncode(registers) });
  });

  test('a COUNT neither subscribes nor disturbs a subscription of the same id', async () => {
    const { writer, reader } = await relay().pair();
    const [first, second] = [author(), author()];
    await reader.subscribe('same', { authors: [first.pubkey] });
    reader.send('COUNT', 'same', { authors: [second.pubkey] });
    expect(await reader.next('COUNT', 'same')).toEqual(['COUNT', 'same', { count: 0 }]);
    const event = first.sign();
    await writer.store(event, second.sign());
    await settle(writer, reader);
    expect(reader.received('same')).toEqual([event]);
  });
}
