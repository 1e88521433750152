import type { Feature } from '../../lib/service/feature.ts';

export const policy: Feature = {
  settings: async () => (await import('./settings.ts')).section,
  methodHelp: async () => (await import('./method-help.ts')).methodHelp,
  gateway: [
    async (context) =>
      context.config.POLICY_FILE
        ? (await import('./gateway/index.ts')).startPolicy(context, context.config.POLICY_FILE)
        : undefined,
  ],
  validator: [async (context) => (await import('./validator/index.ts')).startPolicy(context)],
  storage: [
    async (context) =>
      context.config.POLICY_FILE
        ? (await import('./storage.ts')).startRetention(context, context.config.POLICY_FILE)
        : undefined,
  ],
  commands(program, host) {
    const command = program.command('policy').description('Check and try a policy file');
    const policyOption = ['--policy <file>', 'the policy file (default: POLICY_FILE)'] as const;
    command
      .command('check')
      .description('Validate a policy file, and start its plugins and modules once')
      .argument('[file]', policyOption[1])
      .action(async (file?: string) => (await import('./commands/check.ts')).checkPolicy(host, file));
    command
      .command('test')
      .description('Show which events of a file each rule would reject; nothing is stored and nobody is banned')
      .argument('<events>', 'a file of events, such as JSONL, or - for stdin')
      .option(...policyOption)
      .option('--ip <address>', 'judge the events as sent from this address')
      .option('--json', 'print one JSON line for each objection')
      .action(async (events: string, options) =>
        (await import('./commands/test.ts')).testPolicy(host, events, options),
      );
    command
      .command('retention')
      .description('Count the stored events that retention would remove now; nothing is removed')
      .option(...policyOption)
      .action(async (options) => (await import('./commands/retention.ts')).previewRetention(host, options.policy));
  },
};
