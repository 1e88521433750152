import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type { Config } from '../../lib/config/config.ts';
import { UsageError } from '../../lib/usage-error.ts';

export function listenFailure(variable: string, host: string, port: number, error: unknown): UsageError {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE')
    return new UsageError(`${variable}: port ${port} is in use. Stop what has it, or choose another.`);
  if (code === 'EACCES') return new UsageError(`${variable}: this user may not listen on port ${port}.`);
  return new UsageError(`HOST: cannot listen on ${JSON.stringify(host)}: ${message}`);
}

/**
 * Checks that PORT is free, and replaces 0 with a real port. uWebSockets.js shares a port with any other process
 * that allows it, so without this a second relay would silently take half of the clients.
 */
export async function withFreePort(config: Config): Promise<Config> {
  const probe = createServer();
  await once(probe.listen(config.PORT, config.HOST), 'listening').catch((error: unknown) => {
    throw listenFailure('PORT', config.HOST, config.PORT, error);
  });
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return { ...config, PORT: port };
}

export function localUrl({ HOST, PORT }: Config): string {
  const host = HOST === '0.0.0.0' || HOST === '::' ? 'localhost' : HOST.includes(':') ? `[${HOST}]` : HOST;
  return `ws://${host}:${PORT}`;
}
