import { expect, test } from 'vitest';
import { findBottleneck } from '../../../features/console/bottleneck.ts';
import { percentile95 } from '../../../features/console/validator.ts';

function verdict(mode, loads = {}, ages = {}) {
  const workers = ['gateway', 'validator', 'storage'].map((role) => ({
    role,
    load: loads[role] ?? 0.1,
    isAlive: loads[role] !== null,
  }));
  const samples = Array(3).fill({ queueAges: { events: 0, verified: 0, queries: 0, ...ages } });
  const { role, finding, advice } = findBottleneck(mode, workers, samples);
  return `${role}: ${finding} ${advice}`;
}

test('the bottleneck is named with the variable that scales it', () => {
  expect(verdict('cluster', { validator: 0.5 })).toMatch(/^undefined: No bottleneck.*50% busy.*NUM_RELAY_WORKERS/);
  expect(verdict('cluster', { gateway: 0.95 })).toMatch(/^gateway: .*NUM_GATEWAYS/);
  expect(verdict('cluster', { validator: 0.9 }, { queries: 2 })).toMatch(/^validator: .*2000 ms.*NUM_RELAY_WORKERS/);
  expect(verdict('cluster', {}, { verified: 1 })).toMatch(/^storage: .*NUM_STORAGE_WORKERS.*wait for OpenSearch/);
  expect(verdict('embedded', { storage: 1 })).toMatch(/^storage: .*SQLite has one writer/);
  expect(verdict('cluster', { storage: null })).toMatch(/^storage: No storage worker is answering/);
});

test('the 95th percentile is interpolated within its bucket', () => {
  expect(percentile95({ 0.01: 90, 0.02: 100, '+Inf': 100 })).toBeCloseTo(15);
  expect(percentile95({ 0.01: 0, 10: 0, '+Inf': 4 })).toBe(10_000);
  expect(percentile95({ 0.01: 0, '+Inf': 0 })).toBeNull();
});
