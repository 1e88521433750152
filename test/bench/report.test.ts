import { expect, it } from 'vitest';
import { lookupsIn } from '../../bench/relays/metrics.ts';
import { Report } from '../../bench/report.ts';

it('compares a relay with each reference, so that more is better', () => {
  const report = new Report(['cluster', 'baseline', 'peer'], ['baseline', 'peer']);
  for (const [relay, value] of Object.entries({ cluster: 400, baseline: 100, peer: 800 })) {
    report.add(relay, 'Queries', 'rate', value, '/s');
    report.add(relay, 'Queries', 'delay', value, 'ms');
  }
  expect(String(report)).toContain('400/s (4.00× baseline, 0.50× peer)');
  expect(String(report)).toContain('400 ms (0.25× baseline, 2.00× peer)');
});

it('adds up cache lookups over processes and other labels', () => {
  const pages = [
    'nostr_cache_lookups_total{outcome="hit"} 3\nnostr_cache_lookups_total{outcome="miss"} 1\n',
    'nostr_cache_lookups_total{cache="ids",outcome="hit",role="validator"} 4\nnostr_other_total{outcome="miss"} 9\n',
  ];
  expect(lookupsIn(pages)).toEqual({ hits: 7, misses: 1 });
});
