import { expect, it } from 'vitest';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, information, manage } from '../access/support.ts';

const like = (fan, note) => fan.sign({ kind: 7, content: '+', tags: [['e', note.id]] });

const env = { ADMIN_PUBKEYS: admin.pubkey, PUBLISH_TRENDS: 'true', TRENDS_INTERVAL: '1' };

// trust.test.ts has the same in a cluster, which takes seconds to start.
describeRelay('ranking without trust', { env, targets: ['embedded'] }, (relay) => {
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

  it('publishes each list of trends once, and again only when it changes', async () => {
    const { writer, reader } = await relay().pair();
    const { self } = await information(relay());
    const labels = (tag) => reader.query({ kinds: [1985], authors: [self], '#L': ['pub.ditto.trends'], '#l': [tag] });
    const lists = (tag, ...entries) =>
      eventually(async () => {
        const heading = [
          ['L', 'pub.ditto.trends'],
          ['l', tag, 'pub.ditto.trends'],
        ];
        expect((await labels(tag))[0]?.tags).toEqual([...heading, ...entries]);
      }, 30_000);
    const birder = author();
    const tags = [['t', 'Birds']];
    await writer.store(birder.sign({ tags, content: 'https://a.example/' }));
    await lists('#r', ['r', 'https://a.example/', '', '1', '1']);
    await writer.store(birder.sign({ tags }));
    await lists('#t', ['t', 'birds', '', '1', '2']);
    await writer.store(author().sign({ tags }));
    await lists('#t', ['t', 'birds', '', '2', '3']);
    expect(await labels('#r')).toHaveLength(1);
    expect(await labels('#p')).toEqual([]);
    await manage(relay(), 'banpubkey', birder.pubkey);
    await lists('#r');
  });
});
