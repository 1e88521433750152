import type { Feature } from '../lib/service/feature.ts';
import { access } from './access/index.ts';
import { webConsole } from './console/index.ts';
import { lookups } from './lookups/index.ts';
import { policy } from './policy/index.ts';
import { ranking } from './ranking/index.ts';
import { search } from './search/index.ts';
import { setup } from './setup/index.ts';
import { status } from './status/index.ts';
import { transfer } from './transfer/index.ts';
import { trends } from './trends/index.ts';

/** In hook order. Status only counts, and sees everything. Access control is next, so that nothing works for a client that it refuses. */
export const features: readonly Feature[] = [
  status,
  access,
  policy,
  search,
  ranking,
  trends,
  transfer,
  webConsole,
  lookups,
  setup,
];
