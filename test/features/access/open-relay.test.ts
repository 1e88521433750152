// The suites share one relay, since a cluster takes seconds to start.

import { npubEncode } from 'nostr-tools/nip19';
import { describeRelay } from '../../support/relay.ts';
import { statusSuite } from '../status/status.suite.ts';
import { apiSuite } from './api.suite.ts';
import { authSuite } from './auth.suite.ts';
import { LIMITS, limitsSuite } from './limits.suite.ts';
import { listsSuite } from './lists.suite.ts';
import { admin } from './support.ts';
import { AUTHOR_ONLY, withheldSuite } from './withheld.suite.ts';

describeRelay(
  'an open relay',
  { env: { ADMIN_PUBKEYS: npubEncode(admin.pubkey), ...LIMITS, ...AUTHOR_ONLY } },
  (relay, target) => {
    statusSuite(relay, target);
    authSuite(relay);
    withheldSuite(relay);
    apiSuite(relay);
    listsSuite(relay);
    limitsSuite(relay);
  },
);
