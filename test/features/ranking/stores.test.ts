import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { loadRules } from '../../../features/access/public.ts';
import { tallyReports } from '../../../features/access/validator/report-tally.ts';
import { readLists } from '../../../features/ranking/trust/read-lists.ts';
import { StoreCopy } from '../../../features/transfer/copy-store.ts';
import { contentsOf } from '../../../features/transfer/store-contents.ts';
import { idOfJson } from '../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { KeyTable } from '../../../lib/store/key-table.ts';
import { openStore } from '../../../lib/store/open.ts';
import { RankTable } from '../../../lib/trust/ranks.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { describeStores, keyOf, make } from '../../lib/search/support.ts';

const settings = { TRUST_ROOTS: [keyOf('root')], TRUST_MIN_RANK: 20 };
const rankingsOf = (ranks) =>
  Object.entries(ranks).map(([name, rank]) => [keyOf(name), { rank, hops: 1, followers: 1 }]);

describeStores('stored ranks', (subject) => {
  const table = (store = subject().store) => new RankTable(store.state, settings);

  it('shows each write of a key table whole to another reader, and keeps only the last two versions', async () => {
    const { state } = subject().store;
    const [writer, reader] = [new KeyTable(state, 'table'), new KeyTable(state, 'table')];
    const entries = (value) => ['a', 'b', 'c'].map((name) => [keyOf(name), value]);
    for (const value of [1, 2, 1, 3]) {
      expect(await writer.write(entries(value))).toBe(true);
      expect(new Map(await reader.read())).toEqual(new Map(entries(value)));
    }
    const values = await reader.read();
    expect([values.size, values.get(keyOf('a')), values.get(keyOf('z'))]).toEqual([3, 3, undefined]);
    expect(await writer.write(entries(3).reverse())).toBe(false);
    expect(await reader.read()).toBe(values);
    expect((await state.list('table')).length).toBe(3);
  });

  it('spreads a large key table over several records, and rewrites only the one that changes', async () => {
    const { state } = subject().store;
    const entries = Array.from({ length: 5000 }, (_, index) => [keyOf(`${index}`), index]);
    const written = new KeyTable(state, 'large');
    await written.write(entries);
    await written.write(entries.slice(1));
    const values = await new KeyTable(state, 'large').read();
    expect(entries.filter(([key, value]) => values.get(key) !== value)).toEqual([entries[0]]);
    // The head, four records and the one that was replaced.
    expect(await state.list('large')).toHaveLength(6);
  });

  it('lists the best of the trusted keys', async () => {
    await table().write(rankingsOf({ fair: 20, root: 100, low: 19, good: 60 }));
    const ranks = await table().read();
    expect(await ranks.best(2)).toEqual(rankingsOf({ root: 100, good: 60 }));
    expect(await ranks.best(9)).toEqual(rankingsOf({ root: 100, good: 60, fair: 20 }));
  });

  it('gives a reader that has been idle the current ranks, and not those that it had', async () => {
    const reader = table();
    const known = await reader.recent();
    await table().write(rankingsOf({ root: 100, newcomer: 50 }));
    const realNow = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => realNow() + 60_000);
    const recent = reader.recent();
    clock.mockRestore();
    expect([known, await recent].map((ranks) => ranks.isTrusted(keyOf('newcomer')))).toEqual([false, true]);
  });

  it('moves the ranks to another store, but not whose engagement its own scores count', async () => {
    const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-ranks-'));
    const target = await openStore(parseConfig({ DATA_DIR }), subject().log);
    onTestFinished(() => target.close().then(() => rmSync(DATA_DIR, { recursive: true })));
    await table().write(rankingsOf({ root: 100 }));
    await subject().store.applyStanding({ banned: new Set(), trusted: new Set([keyOf('root')]) });
    await new StoreCopy(contentsOf(subject().store), target).run();
    expect((await table(target).read()).isTrusted(keyOf('root'))).toBe(true);
    expect((await target.state.collections()).join()).not.toContain('scores');
  });

  it('reads the lists of a few keys by author, and those of many in one pass', async () => {
    const { store } = subject();
    const [wanted, other] = ['0', 'stranger'].map((by) => make({ by, kind: 3, tags: [['p', keyOf('a')]] }));
    await subject().write(wanted, other);
    const listsOf = async (count) => {
      const authors = Array.from({ length: count }, (_, index) => keyOf(`${count - 1 - index}`));
      const ids = [];
      for await (const page of readLists(store, authors, SEE_ALL)) ids.push(...page.map(idOfJson));
      return ids.sort();
    };
    expect(await listsOf(501)).toEqual([wanted.id]);
    expect(await listsOf(5000)).toEqual([wanted.id, other.id].sort());
  });

  it('reads the reports of trusted keys before a crowd can use up the reading', async () => {
    const { store, log } = subject();
    const config = { ...subject().config, ...settings };
    const report = (by, target, age) => make({ by, kind: 1984, age, tags: [['p', keyOf(target)]] });
    const crowd = Array.from({ length: 2000 }, (_, index) => report(`${index}`, 'victim', 0));
    await subject().write(report('root', 'spammer', 9), ...crowd);
    const cases = await tallyReports({ store, log, config, rules: await loadRules(store, config) }, 100);
    expect(cases.map(({ target, count }) => [target, count])).toEqual([
      [keyOf('spammer'), 1],
      [keyOf('victim'), 0],
    ]);
  });
});
