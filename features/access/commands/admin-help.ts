import { closest, distance } from 'fastest-levenshtein';
import { print } from '../../../lib/cli/print.ts';
import type { MethodHelp } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';

const FORMS: Record<string, string> = {
  pubkey: 'a key in hex, npub or nprofile form',
  ip: 'an address or a CIDR range',
  seconds: 'a duration such as 10m, 1h or 30d; a bare number is seconds',
  member_seconds: 'a duration',
  until: 'a date such as 2027-03-01, or a Unix time',
  expression: `such as 'kind == 1 AND content contains "casino"'`,
};

const namesIn = (params: string): string[] => params.split(' ').filter(Boolean);

function usageOf(method: string, params: string): string {
  return [method, ...namesIn(params).map((name) => (name.endsWith('?') ? `[${name.slice(0, -1)}]` : `<${name}>`))].join(
    ' ',
  );
}

export function listMethods(help: MethodHelp): Promise<void> {
  const lines = Object.entries(help).map(([method, [params]]) => `  ${usageOf(method, params)}\n`);
  return print(`\nMethods (add --help to one for what it does):\n${lines.join('')}`);
}

/** Needs neither a running relay nor a key. */
export function explainMethod(help: MethodHelp, method: string): Promise<void> {
  const [params, about] = (Object.hasOwn(help, method) && help[method]) || [];
  if (params === undefined) {
    const nearest = closest(method.toLowerCase(), Object.keys(help));
    const hint =
      distance(method.toLowerCase(), nearest) <= 3 ? `Did you mean ${nearest}?` : 'See `rookery admin --help`.';
    throw new UsageError(`There is no such method. ${hint}`);
  }
  const forms = namesIn(params).flatMap((param) => {
    const name = param.replace('?', '');
    return FORMS[name] ? `  ${name.padEnd(16)}${FORMS[name]}\n` : [];
  });
  return print(
    `Usage: rookery admin ${usageOf(method, params)}\n\n${about}\n${forms.length > 0 ? '\n' : ''}${forms.join('')}`,
  );
}
