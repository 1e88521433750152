import { optional, path, type Section, type Values } from '../../lib/config/setting.ts';

export const section = {
  title: 'Policies',
  settings: {
    POLICY_FILE: optional(
      path,
      'A YAML file of moderation rules and retention, reloaded when it changes. In a cluster, every worker needs it. See docs/policies.md.',
    ),
  },
} satisfies Section;

declare module '../../lib/config/config.ts' {
  interface Config extends Values<typeof section> {}
}
