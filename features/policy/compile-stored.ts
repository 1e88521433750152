import type { CompiledRule, Observer } from './compile.ts';
import { compileRule } from './compile.ts';
import type { PolicyHost } from './policy.ts';
import { expression } from './rules/expression.ts';
import { labelOf, type StoredRule } from './stored-rules.ts';
import { SECOND } from './values.ts';

export function compileStoredRule(rule: StoredRule, host: PolicyHost, observe: Observer): CompiledRule {
  const [key, timeout] = [rule.id, 5 * SECOND];
  const policy = expression.create(rule.expression, host, { key, timeout, folder: '', environment: () => ({}) });
  const body = { type: 'expression', options: rule.expression, key };
  return compileRule({ name: labelOf(rule), line: 0, body, timeout, onError: 'reject' }, () => policy, observe);
}
