// The management API's extension methods for stored rules and recent rejections.
import { hash } from 'node:crypto';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import type { ValidatorContext } from '../../../lib/service/validator-feature.ts';
import { boolean, integer, type Methods, method, optional, text } from '../../access/public.ts';
import { MAX_STORED_RULES, readStoredRules, STORED_RULES, type StoredRule, toStored } from '../stored-rules.ts';
import { MAX_REJECTIONS, type Rejections } from './rejections.ts';

const expression = text(20_000);
const ruleId = text(64);
const tools = (): Promise<typeof import('./rule-tools.ts')> => import('./rule-tools.ts');

export function ruleMethods(context: ValidatorContext, rejections: Rejections, announce: () => Promise<void>): Methods {
  const { state } = context.store;

  async function find(idOrName: string): Promise<StoredRule> {
    const rule = (await readStoredRules(state)).find(({ id, name }) => id === idOrName || name === idOrName);
    if (!rule) throw new Refusal('invalid', 'there is no stored rule with this id or name');
    return rule;
  }

  return {
    listrules: method('read', {}, () => readStoredRules(state)),
    addrule: method('write', { expression, name: optional(text(64)) }, async (params, admin) => {
      (await tools()).requireValid(params.expression);
      if ((await readStoredRules(state)).length >= MAX_STORED_RULES) {
        throw new Refusal('invalid', `there are ${MAX_STORED_RULES} stored rules already; remove one first`);
      }
      const name =
        params.name?.replace(/\p{Cc}/gu, ' ').trim() || `rule-${hash('sha256', params.expression).slice(0, 8)}`;
      // The id follows from the name, so of two calls with one name only one succeeds.
      const id = hash('sha256', name).slice(0, 16);
      const rule: StoredRule = {
        id,
        name,
        expression: params.expression,
        enabled: true,
        created_at: nowInSeconds(),
        created_by: admin,
      };
      if (!(await state.create(STORED_RULES, id, toStored(rule)))) {
        throw new Refusal(
          'invalid',
          params.name ? 'a stored rule has this name already' : 'this rule is stored already',
        );
      }
      await announce();
      return rule;
    }),
    enablerule: method('write', { id: ruleId, enabled: boolean }, async ({ id, enabled }) => {
      const rule = await find(id);
      await state.put(STORED_RULES, [{ key: rule.id, value: toStored({ ...rule, enabled }) }]);
      await announce();
    }),
    removerule: method('write', { id: ruleId }, async ({ id }) => {
      await state.delete(STORED_RULES, [(await find(id)).id]);
      await announce();
    }),
    checkrule: method('read', { expression }, async (params) => (await tools()).check(params.expression)),
    previewrule: method('read', { expression, limit: optional(integer(1, 2000)) }, async (params) =>
      (await tools()).preview(context, params.expression, params.limit ?? 500),
    ),
    listrejections: method('read', { limit: optional(integer(1, MAX_REJECTIONS)) }, ({ limit }) =>
      rejections.list(limit ?? 100),
    ),
  };
}
