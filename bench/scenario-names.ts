export const SCENARIOS = [
  'ingest',
  'single',
  'mixed',
  'queries',
  'awkward',
  'search',
  'trends',
  'live',
  'fanout',
  'connections',
  'spread',
  'followers',
  'overload',
  'bystander',
  'import',
] as const;
export type Scenario = (typeof SCENARIOS)[number];
