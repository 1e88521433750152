import { integer, optional, type Section, setting, url } from './setting.ts';

export const peers = {
  title: 'Other relays',
  settings: {
    PEER_TIMEOUT: setting(
      integer(1, 3600),
      30,
      'Seconds that another relay has to accept a connection, answer a request or answer a ping.',
    ),
    UPSTREAM_RELAY: optional(
      url('ws', 'wss'),
      'Turns proxy mode on: this relay stores the events, and Rookery guards it.',
      {
        secret: true,
      },
    ),
  },
} satisfies Section;
