import type { Feature } from '../../lib/service/feature.ts';

export const setup: Feature = {
  commands(program) {
    program
      .command('init')
      .description('Write .env and a policy file for a new relay. On a terminal it asks for what the flags leave out')
      .option('--type <type>', 'public, community or personal')
      .option('--url <url>', "the relay's public address, such as wss://relay.example.com (default: this machine only)")
      .option('--admin <npub>', "the admin's public key (default: make a key, and save it in admin.key)")
      .action(async (options) => (await import('./init.ts')).init(options));
  },
};
