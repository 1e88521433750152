/** The keys that the files in examples/ hold for the operator's own. Nobody has their secret keys. */
export const PLACEHOLDER_KEYS = [
  'npub1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqshp52w2',
  'npub1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqpqdangsl',
];
