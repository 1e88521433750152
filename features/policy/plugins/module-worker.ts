// The thread in which an operator's module runs.
import { pathToFileURL } from 'node:url';
import { parentPort, workerData } from 'node:worker_threads';
import type { Source } from '../../../lib/bus/messages.ts';
import type { Hook, PolicyClient, PolicyModule, PolicyModuleFactory } from '../../../lib/module-api.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';

export interface ModuleSetup {
  path: string;
  options?: unknown;
}

/** Without a hook it only asks whether the thread still turns. */
export type ModuleCall = { ref: number; hook?: Hook; args: unknown[] } | { abort: number };
export type ModuleReply = { ref: number; value?: unknown; error?: string } | { hooks: Hook[] };

const HOOKS: Hook[] = ['call', 'request', 'withhold', 'connect', 'disconnect', 'auth'];
const { path, options = {} } = workerData as ModuleSetup;
const controllers = new Map<number, AbortController>();
const reply = (message: ModuleReply): void => parentPort?.postMessage(message);

async function instantiate(): Promise<PolicyModule> {
  const exported = await import(pathToFileURL(path).href);
  // TypeScript's CommonJS output has its default one level down.
  const main: unknown = exported.default?.default ?? exported.default ?? exported.policy ?? exported;
  if (typeof main !== 'function') return main as PolicyModule;
  const isClass = /^class\b/.test(Function.prototype.toString.call(main));
  return isClass ? Reflect.construct(main, [options]) : (main as PolicyModuleFactory)(options);
}

const policy = await instantiate();
const hooks = HOOKS.filter((hook) => typeof policy?.[hook] === 'function');
if (hooks.length === 0) throw new Error(`it exports none of ${HOOKS.join(', ')}`);

function run(ref: number, hook: Hook, args: unknown[]): unknown {
  if (hook === 'call') {
    const controller = new AbortController();
    controllers.set(ref, controller);
    return policy.call?.(args[0] as NostrEvent, controller.signal, args[1] as Source);
  }
  if (hook === 'withhold') {
    const [events, client] = args as [(string | NostrEvent)[], PolicyClient];
    const withholds = async (event: string | NostrEvent): Promise<boolean> =>
      Boolean(await policy.withhold?.(typeof event === 'string' ? JSON.parse(event) : event, client));
    return Promise.all(events.map(withholds));
  }
  return (policy[hook] as ((...given: unknown[]) => unknown) | undefined)?.apply(policy, args);
}

parentPort?.on('message', async (call: ModuleCall) => {
  if ('abort' in call) {
    controllers.get(call.abort)?.abort();
    controllers.delete(call.abort);
    return;
  }
  const { ref, hook, args } = call;
  try {
    const value = hook && (await run(ref, hook, args));
    reply({ ref, value: hook === 'call' || hook === 'request' || hook === 'withhold' ? value : undefined });
  } catch (error) {
    reply({ ref, error: error instanceof Error ? error.message : String(error) });
  } finally {
    controllers.delete(ref);
  }
});
reply({ hooks });
