import type { Feature } from '../../lib/service/feature.ts';
import type { TrendsOptions } from './command.ts';

const TRENDS_EXAMPLES = `
Times are Unix seconds, ages such as 7d, or ISO dates, in UTC unless they give an offset.

Examples:
  rookery trends -d 7d --by authors -l 20
  rookery trends -s 2025-11-01 -u 2025-11-08 --source-kinds 7 --target-kinds 30023
  rookery trends --tag t --format csv > hashtags.csv`;

export const trends: Feature = {
  settings: async () => (await import('./settings.ts')).section,
  storage: [
    async (context) =>
      context.config.PUBLISH_TRENDS ? (await import('./storage.ts')).publishTrends(context) : undefined,
  ],
  validator: [async (context) => (await import('./validator.ts')).createTrendsValidator(context)],
  commands(program, host) {
    program
      .command('trends')
      .description('list the most referenced events, hashtags, people or links of a period')
      .option('-d, --duration <length>', 'length of the window, such as 30m, 24h or 7d (default: 24h)')
      .option('-s, --since <time>', 'start of the window')
      .option('-u, --until <time>', 'end of the window (default: now)')
      .option('-l, --limit <rows>', 'how many to list (default: 100)')
      .option('--source-kinds <kinds...>', 'count only references from these kinds, such as 1,6,7')
      .option('--target-kinds <kinds...>', 'list only events of these kinds')
      .option('--by <measure>', 'rank by references (default) or by distinct authors: references, authors')
      .option('--tag <name>', 'what to rank: e events (default), t hashtags, p people, r links')
      .option('--trusted', 'count only references from trusted keys; needs TRUST_ROOTS')
      .option('-n, --no-event-data', 'give only ids and counts')
      .option('--format <format>', 'table, json or csv', 'table')
      .addHelpText('after', TRENDS_EXAMPLES)
      .action(async (options: TrendsOptions) => (await import('./command.ts')).runTrends(host, options));
  },
};
