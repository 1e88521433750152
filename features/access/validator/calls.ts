import { quote, Refusal, reasonFor } from '../../../lib/nostr/refusal.ts';
import { type ManagementAnswer, type ManagementCall, methodsOf, readParams } from '../management.ts';
import type { AccessContext } from './context.ts';
import { runOnce } from './replay-guard.ts';
import { adminOfSession } from './sessions.ts';

/** Runs one management call. */
export async function manage(context: AccessContext, call: ManagementCall): Promise<ManagementAnswer> {
  const { caller } = call;
  const admin = 'token' in caller ? await adminOfSession(context, caller.token) : caller.admin;
  if (admin === undefined) return { unauthorized: true, error: 'this session is unknown or has expired' };
  if (!context.rules.isAdmin(admin)) return { unauthorized: true, error: 'this key is not in ADMIN_PUBKEYS' };

  const definition = methodsOf(context).get(call.method);
  if (!definition) return { error: `unsupported: there is no method ${quote(call.method)}; see supportedmethods` };
  if ('token' in caller && definition.access !== 'read') {
    return { unauthorized: true, error: `${call.method} needs a signed call, not a session` };
  }

  const failure = (err: unknown): ManagementAnswer => {
    if (!(err instanceof Refusal)) context.log.error({ err, method: call.method }, 'a management call failed');
    return { error: reasonFor(err) };
  };
  try {
    const params = readParams(definition, call.params);
    if (!definition.ignoresLists) await context.replica.catchUp();
    const run = async (): Promise<ManagementAnswer> => ({ result: (await definition.run(params, admin)) ?? true });
    if ('token' in caller || definition.access !== 'write') return await run();
    return await runOnce(context, caller, async () => {
      const answer = await run().catch(failure);
      if (answer.error !== undefined) return { answer };
      return { answer, entry: await context.audit.record(admin, call.method, Object.values(params)) };
    });
  } catch (error) {
    return failure(error);
  }
}
