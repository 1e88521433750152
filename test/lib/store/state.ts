import { expect, test } from 'vitest';

export function stateCases(store) {
  test('a write is seen at once by another instance, and stays in its collection', async () => {
    const [writer, reader] = [store().writer.state, store().reader.state];
    const values = [{ nested: { list: [1, 'é\u0000'] } }, 'text', 0, false, null];
    for (const value of values) {
      await writer.put('values', [{ key: 'k', value }]);
      expect(await reader.get('values', 'k')).toEqual(value);
      expect(await reader.list('values')).toEqual([{ key: 'k', value }]);
    }
    expect(await reader.get('other', 'k')).toBeUndefined();
    expect(await reader.collections()).toContain('values');
    await writer.put('values', []);
    await writer.delete('values', ['k', 'absent']);
    expect(await reader.get('values', 'k')).toBeUndefined();
    expect(await reader.list('values')).toEqual([]);
  });

  test('lists page by the UTF-8 order of keys, in both directions', async () => {
    const keys = ['', '10', '9', 'A', 'a', 'a/b?c#d', 'z'.repeat(400), 'é', '\uffee', '😀'];
    await store().writer.state.put(
      'ordered',
      keys.toReversed().map((key) => ({ key, value: key })),
    );
    const list = async (page) => (await store().reader.state.list('ordered', page)).map(({ key }) => key);
    expect(await list()).toEqual(keys);
    expect(await list({ after: '', limit: 3 })).toEqual(keys.slice(1, 4));
    expect(await list({ after: 'b' })).toEqual(keys.slice(6));
    expect(await list({ reverse: true, limit: 2 })).toEqual(['😀', '\uffee']);
    expect(await list({ reverse: true, after: '9' })).toEqual(['10', '']);
    for (const key of keys) expect(await store().reader.state.get('ordered', key)).toBe(key);
  });

  test('lists a collection of any size', async () => {
    const entries = Array.from({ length: 10_500 }, (_, value) => ({ key: String(value).padStart(5, '0'), value }));
    await store().writer.state.put('large', entries);
    expect(await store().reader.state.list('large')).toEqual(entries);
  });

  test('of several callers exactly one creates a key', async () => {
    const { writer, reader } = store();
    const created = await Promise.all(
      [writer, reader, writer, reader].map(({ state }, index) => state.create('once', 'k', index)),
    );
    expect(created.filter(Boolean)).toHaveLength(1);
    expect(await reader.state.get('once', 'k')).toBe(created.indexOf(true));
    await writer.state.delete('once', ['k']);
    expect(await reader.state.create('once', 'k', 'again')).toBe(true);
  });
}
