import type { OnOddValue } from './filter.ts';
import { quote } from './refusal.ts';

function show(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** Gathers the values in one message's filters that no event can have, so that the client is told once. */
export class OddValues {
  private first?: string;
  private others = 0;

  readonly add: OnOddValue = (field, value, expected) => {
    if (this.first !== undefined) this.others++;
    else this.first = `${show(value)} in ${quote(field)} matches nothing, since that list takes ${expected}`;
  };

  /** The text of a NOTICE, if there were any. */
  noticeFor(id: string): string | undefined {
    if (this.first === undefined) return undefined;
    const rest = this.others > 0 ? `; so do ${this.others} more` : '';
    return `invalid: in ${quote(id)}, ${this.first}${rest}`;
  }
}
