import { randomUUID } from 'node:crypto';
import type { PolicyClient } from '../../../lib/module-api.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { passThrough } from '../../../lib/service/features.ts';
import type { Client, GatewayContext, GatewayFeature } from '../../../lib/service/gateway-feature.ts';
import { DecisionCounts } from '../decision-counts.ts';
import { followPolicyFile } from '../follow-file.ts';
import { ModuleRunner } from '../plugins/module-runner.ts';
import type { ModuleSetup } from '../plugins/module-worker.ts';
import type { RuleSpec } from '../rule-spec.ts';
import { RunningSet } from '../running-set.ts';
import { ClientModule, GATEWAY_HOOKS } from './client-module.ts';
import { describeRules } from './information.ts';

/** The module rules within a rule, each with the name and manner that it inherits. */
function modulesIn(rule: RuleSpec): RuleSpec[] {
  if ('type' in rule.body) return rule.body.type === 'module' ? [rule] : [];
  return rule.body.rules.flatMap((inner) =>
    modulesIn({
      ...inner,
      name: inner.name ?? rule.name,
      onError: inner.onError ?? rule.onError,
      action: rule.action === 'log' ? 'log' : inner.action,
    }),
  );
}

/** Runs the hooks of policy modules that concern connections and reads. */
export async function startPolicy(context: GatewayContext, path: string): Promise<GatewayFeature> {
  const running = new RunningSet<ModuleRunner>();
  const counts = new DecisionCounts(context);
  const ids = new WeakMap<Client, string>();
  const gathering = new Map<Client, { events: NostrEvent[]; kept: Promise<Set<NostrEvent>> }>();
  let rules: RuleSpec[] = [];
  let modules: ClientModule[] = [];

  const unfollow = await followPolicyFile(path, context, async (file) => {
    const specs = file.rules.flatMap(modulesIn);
    const runnerOf = await running.replace(
      file,
      specs,
      ({ options }, placement) => new ModuleRunner(options as ModuleSetup, GATEWAY_HOOKS, placement, context.log),
    );
    modules = specs.flatMap((spec) =>
      'type' in spec.body ? new ClientModule(spec, runnerOf(spec.body), counts, context.config) : [],
    );
    counts.setRules(specs.map(({ name }) => name ?? ''));
    rules = file.rules;
  });

  function viewOf(client: Client): PolicyClient {
    const id = ids.get(client) ?? randomUUID();
    ids.set(client, id);
    return { id, ip: client.source.address, keys: client.source.keys };
  }

  function notify(hook: 'connect' | 'disconnect' | 'auth', client: Client, ...more: string[]): void {
    for (const module of modules) module.notify(hook, viewOf(client), more);
  }

  function filterResult<T>(client: Client, events: T[]): T[] | Promise<T[]> {
    return passThrough(modules, events, (module, remaining) => module.filterResult(remaining, viewOf(client)));
  }

  /** One commit's live events for a client share a call. */
  async function withholds(client: Client, event: NostrEvent): Promise<boolean> {
    let batch = gathering.get(client);
    if (!batch) {
      const events: NostrEvent[] = [];
      const kept = Promise.resolve().then(async () => {
        gathering.delete(client);
        return new Set(await filterResult(client, events));
      });
      batch = { events, kept };
      gathering.set(client, batch);
    }
    if (batch.events.at(-1) !== event) batch.events.push(event);
    return !(await batch.kept).has(event);
  }

  return {
    opened: (client) => notify('connect', client),
    closed: (client) => notify('disconnect', client),
    authenticated: (client, pubkey) => notify('auth', client, pubkey),
    screenQuery: (client, query) =>
      passThrough(modules, query.filters, (module, filters) => module.request({ ...query, filters }, viewOf(client))),
    filterResult,
    withholds: (client, event) => modules.some((module) => module.mayWithhold) && withholds(client, event),
    describe: (information) => describeRules(rules, information),
    async stop() {
      await unfollow().catch(() => {});
      running.stop();
    },
  };
}
