import { expect, it } from 'vitest';
import { KeyTable } from '../../../lib/store/key-table.ts';
import { describeStores, keyOf } from '../search/support.ts';

describeStores('a key table', (subject) => {
  it('shows each write whole to another reader, and keeps only the last two versions', async () => {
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
    expect((await state.list('table')).length).toBeLessThanOrEqual(7);
  });
});
