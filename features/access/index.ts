import type { Feature } from '../../lib/service/feature.ts';

export const access: Feature = {
  settings: async () => (await import('./settings.ts')).section,
  methodHelp: async () => (await import('./method-help.ts')).methodHelp,
  gateway: [
    async (context) => (await import('./gateway/index.ts')).addressRules(context),
    async (context) =>
      context.config.RATE_LIMITS ? (await import('./gateway/rate-limits.ts')).rateLimits(context) : undefined,
    async (context) => (await import('./gateway/index.ts')).identityRules(context),
  ],
  validator: [async (context) => (await import('./validator/index.ts')).validatorAccess(context)],
  // Other features may ask a storage worker for the rules.
  storage: [async (context) => ({ stop: async () => (await import('./replica.ts')).stopAccess(context) })],
  commands(program, host) {
    program
      .command('admin')
      .helpOption(false)
      .description('Sign and send a management call (NIP-86)')
      .argument('[method]', 'such as banpubkey')
      .argument('[params...]', 'keys and ids in hex, npub, nprofile, note or nevent form; "" skips an optional one')
      .option('--url <url>', 'where to send the call (default: RELAY_URL, or else this machine at PORT)')
      .option('--relay-url <url>', "the relay's RELAY_URL, where that differs from --url")
      .option('--key-file <path>', 'a file with the secret key (default: ADMIN_SECRET_KEY, or else ADMIN_KEY_FILE)')
      .option('-h, --help', 'list the methods, or explain the one that is named')
      .action(async (method: string | undefined, params, options, command) => {
        if (method && !options.help) return (await import('./commands/admin.ts')).admin(host, method, params, options);
        const { explainMethod, listMethods } = await import('./commands/admin-help.ts');
        if (method) return explainMethod(await host.methodHelp(), method);
        if (!options.help) command.error("error: missing required argument 'method'");
        command.outputHelp();
        await listMethods(await host.methodHelp());
      });
  },
};
