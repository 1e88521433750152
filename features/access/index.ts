import type { Feature } from '../../lib/service/feature.ts';

export const access: Feature = {
  settings: async () => (await import('./settings.ts')).section,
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
      .description('sign and send a management call (NIP-86); `supportedmethods` lists them')
      .argument('<method>', 'such as banpubkey')
      .argument('[params...]', 'keys and ids in hex, npub, nprofile, note or nevent form; "" skips an optional one')
      .option('--url <url>', 'where to send the call (default: RELAY_URL, or else this machine at PORT)')
      .option('--relay-url <url>', "the relay's RELAY_URL, where that differs from --url")
      .option('--key-file <path>', 'a file with the secret key (default: ADMIN_SECRET_KEY, or else ADMIN_KEY_FILE)')
      .action(async (method, params, options) =>
        (await import('./commands/admin.ts')).admin(host, method, params, options),
      );
  },
};
