// Rule expressions that admins keep in the store. This file loads nothing, since every validator reads it.
import type { StateStore } from '../../lib/store/store.ts';

export interface StoredRule {
  id: string;
  name: string;
  expression: string;
  enabled: boolean;
  /** Unix seconds. */
  created_at: number;
  /** The admin's key. */
  created_by: string;
}

export const STORED_RULES = 'policy-rules';
export const MAX_STORED_RULES = 200;
const VERSION = 1;

/** How metrics and rejections name it, apart from the rules of the file. */
export function labelOf(rule: StoredRule): string {
  return `stored:${rule.name}`;
}

/** Oldest first. */
export async function readStoredRules(state: StateStore): Promise<StoredRule[]> {
  const entries = await state.list<StoredRule & { version: number }>(STORED_RULES);
  const rules = entries.map(({ value: { version, ...rule } }) => {
    if (version > VERSION) throw new Error(`the stored rule "${rule.name}" is from a newer release; upgrade Rookery`);
    return rule;
  });
  return rules.sort((a, b) => a.created_at - b.created_at);
}

export function toStored(rule: StoredRule): unknown {
  return { version: VERSION, ...rule };
}
