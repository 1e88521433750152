import { setTimeout as sleep } from 'node:timers/promises';
import { toSlot } from '../../../../../lib/store/opensearch/document.ts';
import { call } from '../support.ts';

/** The index behind the alias, and the names of all event indices. */
export async function indicesOf(env) {
  const alias = `${env.OPENSEARCH_INDEX}-events`;
  const all = await call('GET', `/${alias}-v*`);
  const describe = (name) =>
    name && { name, shards: Number(all[name].settings.index.number_of_shards), ...all[name].mappings._meta };
  const behind = (wanted) => describe(Object.keys(all).find((name) => wanted in all[name].aliases));
  return { current: behind(alias), next: behind(`${alias}-next`), names: Object.keys(all) };
}

/** What each document means, whatever its format. */
export async function slotsOf(env) {
  const alias = `/${env.OPENSEARCH_INDEX}-events`;
  await call('POST', `${alias}/_refresh`);
  const { hits } = await call('POST', `${alias}/_search`, { size: 100_000 });
  const meaning = (source) => ({ ...toSlot(source), engagers: source.scores?.engagers, hot: source.scores?.hot });
  return new Map(hits.hits.map(({ _id, _source }) => [_id, meaning(_source)]));
}

/** Makes a copier's first round end early, and holds its second. Resolves with a part copied and that saved. */
export async function holdHalfway(proxy) {
  for (let page = 0; page < 2; page++) proxy.next('-fill/_bulk', (forward) => sleep(1100).then(() => forward()));
  const gate = proxy.hold('-fill/_bulk', 'before');
  await gate.reached;
  return gate;
}
