import type { PolicyType } from '../policy.ts';
import { acceptAll } from './accept-all.ts';
import { age } from './age.ts';
import { allow } from './allow.ts';
import { allowListed } from './allow-listed.ts';
import { authenticated } from './authenticated.ts';
import { deny } from './deny.ts';
import { domainUsers } from './domain-users.ts';
import { duplicate } from './duplicate.ts';
import { expression } from './expression.ts';
import { filters } from './filters.ts';
import { hasProfile } from './has-profile.ts';
import { hashtag } from './hashtag.ts';
import { hellthread } from './hellthread.ts';
import { ip } from './ip.ts';
import { keyword } from './keyword.ts';
import { minRank } from './min-rank.ts';
import { moderation } from './moderation.ts';
import { module } from './module.ts';
import { muteLists } from './mute-lists.ts';
import { nip05 } from './nip05.ts';
import { plugin } from './plugin.ts';
import { pow } from './pow.ts';
import { rate } from './rate.ts';
import { readOnly } from './read-only.ts';
import { regex } from './regex.ts';
import { replyBot } from './reply-bot.ts';
import { sameTimestamp } from './same-timestamp.ts';
import { size } from './size.ts';
import { webOfTrust } from './web-of-trust.ts';

/** By the key that names each in a file. */
export const POLICY_TYPES = new Map<string, PolicyType>(
  Object.entries({
    accept_all: acceptAll,
    age,
    allow,
    allow_listed: allowListed,
    authenticated,
    deny,
    domain_users: domainUsers,
    duplicate,
    expression,
    filters,
    has_profile: hasProfile,
    hashtag,
    hellthread,
    ip,
    keyword,
    min_rank: minRank,
    moderation,
    module,
    mute_lists: muteLists,
    nip05,
    plugin,
    pow,
    rate,
    read_only: readOnly,
    regex,
    reply_bot: replyBot,
    same_timestamp: sameTimestamp,
    size,
    web_of_trust: webOfTrust,
  }),
);
