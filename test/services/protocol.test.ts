// The black-box suite: the same tests over real sockets, on both transports and on the cluster.
import { describe } from 'vitest';
import { describeRelay } from '../support/relay.ts';
import { clients } from './protocol/clients.ts';
import { compression } from './protocol/compression.ts';
import { counting } from './protocol/counting.ts';
import { deletion } from './protocol/deletion.ts';
import { http, RELAY_INFORMATION } from './protocol/http.ts';
import { malformed } from './protocol/malformed.ts';
import { publishing } from './protocol/publishing.ts';
import { querying } from './protocol/querying.ts';
import { reconnecting } from './protocol/reconnecting.ts';
import { subscribing } from './protocol/subscribing.ts';

const parts = {
  publishing,
  querying,
  subscribing,
  reconnecting,
  deletion,
  counting,
  malformed,
  compression,
  http,
  clients,
};
const env = RELAY_INFORMATION;

describeRelay(
  'protocol',
  { env, targets: ['embedded', 'embedded-ws', 'cluster', 'redis-cluster'] },
  (relay, target) => {
    for (const [name, part] of Object.entries(parts)) describe(name, () => part(relay, target));
  },
);
