import type { ServiceContext } from '../../lib/service/context.ts';
import type { Feature } from '../../lib/service/feature.ts';

const reporter = async (context: ServiceContext): Promise<undefined> =>
  (await import('./reporter.ts')).reportWhenAsked(context);

export const status: Feature = {
  gateway: [async (context) => (await import('./counting.ts')).countMessages(context), reporter],
  validator: [
    async (context) => (await import('./counting.ts')).countAuthors(context),
    async (context) => (await import('./validator.ts')).gatherStatus(context),
    reporter,
  ],
  storage: [reporter],
  commands(program, host) {
    program
      .command('status')
      .description("Show the running relay's health, its load, what it refuses, and likely mistakes")
      .addOption(program.createOption('--format <format>', 'how to print').choices(['text', 'json']).default('text'))
      .action(async (options) => (await import('./command.ts')).showStatus(host, options));
  },
};
