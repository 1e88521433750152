import type { MethodHelp } from '../../lib/service/feature.ts';

export const methodHelp: MethodHelp = {
  listrules: ['', 'Lists the stored rules.'],
  addrule: ['expression name?', 'Stores a rule that refuses the events which match an expression.'],
  enablerule: ['id enabled', 'Switches a stored rule on (true) or off (false).'],
  removerule: ['id', 'Removes a stored rule.'],
  checkrule: ['expression', 'Says what is wrong with an expression.'],
  previewrule: ['expression limit?', 'Tries an expression on the newest stored events.'],
  listrejections: ['limit?', 'Lists the latest refused events, with the reasons.'],
};
