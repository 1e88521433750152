import { resolve } from 'node:path';
import { coalesce } from '../../../lib/coalesce.ts';
import type { ValidatorContext, ValidatorFeature } from '../../../lib/service/validator-feature.ts';
import { addMethods } from '../../access/public.ts';
import { readStoredRules } from '../stored-rules.ts';
import type { Engine } from './engine.ts';
import { ruleMethods } from './methods.ts';
import { Rejections } from './rejections.ts';

const CHANGED_TOPIC = 'policy.rules';
/** For a worker that missed the announcement. */
const REREAD_INTERVAL = 5000;

/** The engine is loaded only once there is a file or a stored rule. */
export async function startPolicy(context: ValidatorContext): Promise<ValidatorFeature> {
  const { bus, config, store, log } = context;
  const rejections = await Rejections.open(context);
  let engine: Engine | undefined;
  let isStopped = false;
  const createEngine = async (): Promise<Engine> => (await import('./engine.ts')).Engine.open(context, rejections);

  const readRules = coalesce(async () => {
    if (isStopped) return;
    const rules = (await readStoredRules(store.state)).filter(({ enabled }) => enabled);
    if (rules.length > 0) engine ??= await createEngine();
    engine?.setStoredRules(rules);
  });
  const reread = (): void => {
    readRules().catch(
      (err: unknown) =>
        isStopped || log.warn({ err }, 'cannot read the stored rules; the last known ones stay in force'),
    );
  };

  if (config.POLICY_FILE) {
    engine = await createEngine();
    await engine.follow(config.POLICY_FILE);
  }
  await bus.subscribe(CHANGED_TOPIC, reread);
  await readRules();
  const timer = setInterval(reread, REREAD_INTERVAL).unref();
  const announce = async (): Promise<void> => {
    await bus.publish(CHANGED_TOPIC, null).catch(() => {});
    await readRules();
  };
  addMethods(context, ruleMethods(context, rejections, announce));

  return {
    facts: { policy: config.POLICY_FILE ? resolve(config.POLICY_FILE) : 'none' },
    screen: (event, source) => engine?.screen(event, source),
    refused: (event, source, reason) =>
      rejections.add('reject', event, source, reason, event && engine?.ruleThatRefused(event)),
    async stop() {
      isStopped = true;
      clearInterval(timer);
      rejections.stop();
      await engine?.stop();
    },
  };
}
