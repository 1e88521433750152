import { Gauge } from 'prom-client';
import { coalesce } from '../../lib/coalesce.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import { watchFiles } from './plugins/watch-files.ts';
import { messageOf } from './policy.ts';
import { type PolicyFile, readPolicyFile } from './policy-file.ts';

/** A refused file is tried again unchanged, since the fault may lie in a plugin or module that it names. */
const RETRY_AFTER = 5000;

/**
 * Applies the policy file now, throwing if it is bad, and again after each edit. `apply` refuses a file by rejecting,
 * and must then have changed nothing. Resolves to a function that stops following.
 */
export async function followPolicyFile(
  path: string,
  { log, registry, role }: ServiceContext,
  apply: (file: PolicyFile) => void | Promise<void>,
): Promise<() => Promise<void>> {
  const isRefused = new Gauge({
    name: 'nostr_policy_file_refused',
    help: '1 while the policy file is refused and the last good one is in force.',
    registers: [registry],
  });
  let problem: string | undefined;
  let retry: NodeJS.Timeout | undefined;
  let isStopped = false;
  const load = coalesce(async () => {
    if (isStopped) return;
    const file = readPolicyFile(path);
    await apply(file);
    // Every role reads the file, and one saying so is enough.
    if (role === 'storage') for (const warning of file.warnings) log.warn(warning);
  });

  async function reload(): Promise<void> {
    try {
      await load();
      problem = undefined;
      if (!isStopped) log.info({ file: path }, 'reloaded the policy file');
    } catch (error) {
      if (messageOf(error) !== problem)
        log.error(`refused the policy file, and the last good one stays: ${messageOf(error)}`);
      problem = messageOf(error);
    }
    isRefused.set(problem ? 1 : 0);
    clearTimeout(retry);
    if (problem && !isStopped) retry = setTimeout(reload, RETRY_AFTER).unref();
  }

  const unwatch = watchFiles([path], reload);
  await load().catch((error: unknown) => {
    unwatch();
    throw error;
  });
  return async () => {
    isStopped = true;
    unwatch();
    clearTimeout(retry);
    await load();
  };
}
