import {
  flag,
  integer,
  listOf,
  optional,
  pubkey,
  type Section,
  setting,
  type Values,
} from '../../lib/config/setting.ts';

export const section = {
  title: 'Trust',
  settings: {
    TRUST_ROOTS: optional(
      listOf(pubkey),
      'Keys from whose follow lists trust spreads. Without any, all keys count alike.',
    ),
    TRUST_MIN_RANK: setting(integer(1, 100), 20, 'The rank, from 1 to 100, from which a key is trusted.'),
    PUBLISH_ASSERTIONS: setting(
      flag,
      'false',
      "Publishes ranks and counts as NIP-85 assertions, under the relay's key.",
    ),
  },
} satisfies Section;

declare module '../../lib/config/config.ts' {
  interface Config extends Values<typeof section> {}
}
