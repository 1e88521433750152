import { noteEncode, nprofileEncode, npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { expect, test } from 'vitest';
import { parseSeconds, parseTime } from '../../../lib/cli/time.ts';
import { parseTypedFilter } from '../../../lib/cli/typed-filter.ts';
import { readableLine } from '../../../lib/readable-log.ts';

const hex = 'ab'.repeat(32);

test('durations', () => {
  const texts = ['90', '10min', '1H', '30 days', '1d12h', '1y'];
  expect(texts.map((text) => parseSeconds('--age', text))).toEqual([90, 600, 3600, 2_592_000, 129_600, 31_536_000]);
  for (const text of ['6M', '6months', '5ms', '-1d', ''])
    expect(() => parseSeconds('--age', text)).toThrow(/--age .* unit/);
});

test('times', () => {
  const texts = ['2025-03-01', '1740787200', '1d'];
  expect(texts.map((text) => parseTime('--since', text, 1_740_873_600))).toEqual(Array(3).fill(1_740_787_200));
  expect(parseTime('--until', '9999999999')).toBeGreaterThan(2 ** 32);
});

test('a filter takes NIP-19 forms and dates, and says what a number was likely meant as', () => {
  const typed = {
    authors: [npubEncode(hex)],
    '#p': [`nostr:${nprofileEncode({ pubkey: hex })}`],
    ids: [noteEncode(hex)],
  };
  expect(parseTypedFilter({ ...typed, '#t': ['npub1'], since: '2025-03-01', until: 2000 })).toEqual({
    ...{ authors: [hex], '#p': [hex], ids: [hex] },
    ...{ '#t': ['npub1'], since: 1_740_787_200, until: 2000 },
  });
  expect(() => parseTypedFilter({ since: 20250301 })).toThrow(/YYYY-MM-DD/);
  expect(() => parseTypedFilter({ until: 1_740_787_200_000 })).toThrow(/milliseconds/);
  expect(() => parseTypedFilter({ '#p': [nsecEncode(new Uint8Array(32))] })).toThrow(/^(?!.*nsec).*takes npubs/);
});

test("a log line for a terminal keeps a stranger's text from steering it", () => {
  const entry = {
    level: 40,
    time: 0,
    pid: 1,
    worker: 'gateway',
    msg: 'a\nb',
    err: { message: '\x1b[2J' },
    by: 'c d',
    n: 1,
  };
  expect(readableLine(JSON.stringify(entry)).slice(9)).toBe('WARN  gateway: a\\u000ab: \\u001b[2J by="c d" n=1\n');
});
