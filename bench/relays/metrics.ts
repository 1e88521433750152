import { sum } from './usage.ts';

export interface Lookups {
  hits: number;
  misses: number;
}

export async function fetchMetrics(monitorUrl: string): Promise<string> {
  return (await fetch(`${monitorUrl}/metrics`)).text();
}

/** Adds up the cache lookups in the /metrics of several processes, whatever other labels they have. */
export function lookupsIn(pages: string[]): Lookups {
  const total = (outcome: string): number => {
    const pattern = new RegExp(`^nostr_cache_lookups_total\\{[^}]*\\boutcome="${outcome}"[^}]*\\} (\\S+)`, 'gm');
    return sum([...pages.join('\n').matchAll(pattern)].map(([, value]) => Number(value)));
  };
  return { hits: total('hit'), misses: total('miss') };
}
