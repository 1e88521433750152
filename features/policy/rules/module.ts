import { z } from 'zod';
import { isObject } from '../../../lib/nostr/event.ts';
import { ModuleRunner } from '../plugins/module-runner.ts';
import { asReason, type Decision, definePolicy } from '../policy.ts';
import { options, text } from '../values.ts';

export const moduleOptions = options('path', { path: text, options: z.unknown().optional() });

export const module = definePolicy({
  options: moduleOptions,
  describe: ({ path }) => `what the module ${path} refuses`,
  create(given, host, placement) {
    const runner = new ModuleRunner(given, ['call'], placement, host.log);
    return {
      start: () => runner.start(),
      stop: () => runner.stop(),
      judge(event, source, signal) {
        if (!runner.has('call')) return 'skip';
        return runner.run('call', [event, source], signal()).then((answer): Decision => {
          if (isObject(answer) && answer.action === 'shadowReject')
            return { action: 'shadow', reason: asReason(answer.msg) };
          if (!Array.isArray(answer) || answer[0] !== 'OK' || typeof answer[2] !== 'boolean') {
            throw new Error('call() must return ["OK", id, true or false, reason]');
          }
          return answer[2] ? 'accept' : { action: 'reject', reason: asReason(answer[3]) };
        });
      },
    };
  },
});
