import { flag, type Section, setting, type Values } from '../../lib/config/setting.ts';

export const section = {
  title: 'Web pages',
  settings: {
    WEB_BROWSING: setting(flag, 'true', 'Shows search and what is trending on the front page.'),
  },
} satisfies Section;

declare module '../../lib/config/config.ts' {
  interface Config extends Values<typeof section> {}
}
