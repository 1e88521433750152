// One client sends the costliest legal messages, and another must still be served. Each sender has an address of its own.
import { describe, expect, it } from 'vitest';
import { chinese, distinctWords, ethiopicWord, unknownIds } from '../../../bench/workload/worst-cases.ts';
import { author, idsOf } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';

const upTo = (length) => Array.from({ length }, (_, index) => index);

export function bystanderSuite(relay, target) {
  let addresses = 10;
  const connectSender = () => relay().connect(relay().url, { localAddress: `127.0.0.${addresses++}` });

  /** Resolves to a function that writes a note, gets it live through a search, and reads it back. */
  async function bystander() {
    const [client, key] = [await relay().connect(), author()];
    await client.subscribe('live', { search: 'bystander', authors: [key.pubkey] });
    return async () => {
      const note = key.sign({ content: `bystander ${Math.random()}` });
      await client.store(note);
      expect((await client.next('EVENT', 'live'))[2]).toEqual(note);
      expect(await client.query({ authors: [key.pubkey] })).toContainEqual(note);
    };
  }

  describe('beside a bystander', () => {
    it('matches 640 searches against an article of 3,000 words', async () => {
      const [sender, isServed, key] = [await connectSender(), await bystander(), author()];
      for (const sub of upTo(20)) {
        const filters = upTo(32).map((index) => ({ search: ethiopicWord(32 * sub + index), kinds: [30023] }));
        sender.send('REQ', `s${sub}`, ...filters.map((filter) => ({ ...filter, authors: [key.pubkey], limit: 0 })));
      }
      await sender.next('EOSE', 's0');
      const article = key.sign({ kind: 30023, content: `${distinctWords(3000, 6)} ${ethiopicWord(31).slice(1)}` });
      sender.send('EVENT', article);
      await isServed();
      expect((await sender.next('EVENT', 's0'))[2].id).toBe(article.id);
    });

    it('finds the end of a Chinese article of 495 kB, live and stored', async () => {
      const [sender, isServed, key] = [await connectSender(), await bystander(), author()];
      const filter = { search: '"蒼鷺が来た"', authors: [key.pubkey] };
      await sender.subscribe('s', filter);
      const article = key.sign({ content: `${chinese(165_000)}蒼鷺が来た` });
      sender.send('EVENT', article);
      await isServed();
      expect((await sender.next('EVENT', 's'))[2].id).toBe(article.id);
      await eventually(async () => expect(await sender.count(filter)).toEqual({ count: 1 }));
    });

    it('answers a phrase of 128 words that are all the same', async () => {
      const [sender, isServed, key] = [await connectSender(), await bystander(), author()];
      const long = upTo(4).map((index) => key.sign({ content: `${'a '.repeat(250_000)}${index}` }));
      const short = key.sign({ content: `${'a '.repeat(127)}b a` });
      await sender.store(...long, short);
      await eventually(async () =>
        expect(await sender.count({ search: 'a', authors: [key.pubkey] })).toEqual({ count: 5 }),
      );
      const phrase = `"${'a '.repeat(128)}"`;
      const answers = Promise.all([
        sender.query({ search: phrase }),
        sender.query({ search: `-${phrase}`, authors: [key.pubkey] }),
      ]);
      await isServed();
      const [having, lacking] = await answers;
      expect(idsOf(having).sort()).toEqual(idsOf(long).sort());
      expect(lacking).toEqual([short]);
    });

    it('stores a note ahead of the large deletions that were sent before it', async () => {
      const [sender, key] = [await connectSender(), author()];
      const [first, last, late] = [key.sign(), key.sign(), key.sign()];
      await sender.store(first, last);
      const size = target === 'cluster' ? 1000 : 7000;
      const deletions = upTo(8).map((index) => {
        const named = [[first], [last, late]][index] ?? [];
        return key.sign({ kind: 5, tags: [...unknownIds(size, size * index), ...named.map(({ id }) => ['e', id])] });
      });
      // On one connection, so that the order of the OKs can be seen.
      for (const deletion of deletions) sender.send('EVENT', deletion);
      const answers = [await sender.next('OK')];
      const note = author().sign();
      sender.send('EVENT', note);
      while (answers.length < 9) answers.push(await sender.next('OK'));
      expect(answers.map(([, , accepted]) => accepted)).toEqual(Array(9).fill(true));
      expect(answers.at(-1)[1]).not.toBe(note.id);
      expect(await sender.query({ ids: idsOf([first, last]) })).toEqual([]);
      expect(await sender.publish(late)).toEqual([false, 'blocked: this event was deleted']);
    });

    it('counts 32 searches of 28 words', async () => {
      const [sender, isServed, [one, other]] = [await connectSender(), await bystander(), [author(), author()]];
      const searches = upTo(32).map((index) => distinctWords(28, 7, 10_000 + 28 * index));
      const [first, last] = [searches[0], searches[31]];
      await sender.store(
        one.sign({ content: first }),
        one.sign({ content: `${first} ${last}` }),
        other.sign({ content: last }),
      );
      await eventually(async () =>
        expect(await sender.count({ search: last }, { search: first })).toEqual({ count: 3 }),
      );
      const counts = Promise.all([
        sender.count(...searches.map((search) => ({ search }))),
        sender.count(...searches.map((search) => ({ search: `${search} distinct:author` }))),
      ]);
      await isServed();
      expect(await counts).toEqual([{ count: 3 }, { count: 2 }]);
    });

    it('lets no search force a refresh of the index', async () => {
      const [sender, isServed] = [await connectSender(), await bystander()];
      const { OPENSEARCH_URL, OPENSEARCH_INDEX } = relay().env;
      const refreshes = async () => {
        if (target !== 'cluster') return 0;
        const { _all } = await (await fetch(`${OPENSEARCH_URL}/${OPENSEARCH_INDEX}*/_stats/refresh`)).json();
        return _all.primaries.refresh.external_total;
      };
      const [before, start] = [await refreshes(), performance.now()];
      for (const index of upTo(15)) {
        expect(await sender.query({ search: `domain:d${index}.example` })).toEqual([]);
        sender.send('NEG-OPEN', `n${index}`, { search: 'kingfisher' }, '6100000200');
        await sender.next('NEG-MSG', `n${index}`);
      }
      // Upkeep may still be refreshing, twice a second at most, for what earlier tests wrote.
      expect((await refreshes()) - before).toBeLessThan(6 + (performance.now() - start) / 500);
      await isServed();
    });
  });
}
