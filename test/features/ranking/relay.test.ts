import { expect, it } from 'vitest';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, manage } from '../access/support.ts';

const like = (fan, note) => fan.sign({ kind: 7, content: '+', tags: [['e', note.id]] });

describeRelay('ranking', { env: { ADMIN_PUBKEYS: admin.pubkey } }, (relay) => {
  it('stops counting a banned key, and counts it again after an unban', async () => {
    const { writer, reader } = await relay().pair();
    const [poster, spammer] = [author(), author()];
    const [boosted, plain] = [2, 1].map((age) => poster.sign({ created_at: now() - age }));
    const ranks = (notes) =>
      eventually(async () => {
        expect(idsOf(await reader.query({ authors: [poster.pubkey], search: 'sort:top' }))).toEqual(idsOf(notes));
      }, 30_000);
    await writer.store(boosted, plain, like(spammer, boosted));
    await ranks([boosted, plain]);
    await manage(relay(), 'banpubkey', spammer.pubkey);
    await ranks([plain, boosted]);
    await manage(relay(), 'unbanpubkey', spammer.pubkey);
    await ranks([boosted, plain]);
  });
});
