import { expect, test } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { withLimit } from '../../../services/gateway/query-parser.ts';

const keys = (count) => Array.from({ length: count }, (_, index) => index.toString(16).padStart(64, '0'));

test.each([
  ['a few ids', { ids: keys(3) }, 500],
  ['many ids', { ids: keys(700) }, 700],
  ['more ids than MAX_LIMIT', { ids: keys(6000) }, 5000],
  ['profiles and relay lists', { authors: keys(700), kinds: [0, 10002] }, 1400],
  ['addresses', { authors: keys(300), kinds: [0, 30000], '#d': ['a', 'b'] }, 900],
  ['any address of these authors', { authors: keys(700), kinds: [30000] }, 500],
  ['a feed', { authors: keys(700), kinds: [0, 1] }, 500],
  ['ids with a limit', { ids: keys(700), limit: 10 }, 10],
])('the limit for %s', (_name, filter, limit) => {
  expect(withLimit(filter, parseConfig({})).limit).toBe(limit);
});
