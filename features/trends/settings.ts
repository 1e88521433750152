import { flag, integer, type Section, setting, type Values } from '../../lib/config/setting.ts';

export const section = {
  title: 'Trends',
  settings: {
    PUBLISH_TRENDS: setting(
      flag,
      'false',
      "Publishes the last day's trends as kind 1985 events, under the relay's key.",
    ),
    TRENDS_INTERVAL: setting(integer(1, 86400), 900, 'Seconds between two counts of the published trends.'),
  },
} satisfies Section;

declare module '../../lib/config/config.ts' {
  interface Config extends Values<typeof section> {}
}
