// Counts the union of sorted lists that are read a page at a time, in memory that does not grow with their length.

/** Gives a list's next page of distinct values, in rising order. A page that is not full is the last. */
export type PageReader = (after?: string) => Promise<string[]>;

interface List {
  /** Read and not yet counted. */
  values: string[];
  last?: string;
  /** Dropped after the last page, since it may hold a large query. */
  read?: PageReader;
}

export async function countUnion(
  readers: Iterable<PageReader>,
  pageSize: number,
  onValue?: (value: string) => void,
): Promise<number> {
  const fill = async (list: List): Promise<List> => {
    if (list.values.length > 0 || !list.read) return list;
    list.values = await list.read(list.last);
    list.last = list.values.at(-1);
    if (list.values.length < pageSize) list.read = undefined;
    return list;
  };
  const lists: List[] = [];
  for (const read of readers) lists.push(await fill({ values: [], read }));
  for (let count = 0; ; ) {
    // Up to this value, every list's values are in hand.
    const [bound] = lists.flatMap(({ read, last }) => (read ? [last as string] : [])).sort();
    const isInHand = (value: string): boolean => bound === undefined || value <= bound;
    const union = new Set(lists.flatMap(({ values }) => values.splice(0, values.findLastIndex(isInHand) + 1)));
    if (onValue) for (const value of union) onValue(value);
    count += union.size;
    if (bound === undefined) return count;
    for (const list of lists) await fill(list);
  }
}
