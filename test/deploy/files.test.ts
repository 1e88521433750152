import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { parseConfig, sections } from '../../scripts/config.ts';
import { lacks, pathOf, read } from './support.ts';

const SETTINGS = sections.flatMap((section) => Object.keys(section.settings));
const pairsOf = (assignments) => Object.fromEntries(assignments.map((assignment) => assignment.split('=')));
const withDefaults = (text) => text.replace(/\$\{\w+:-([^}]*)\}/g, '$1');
const { services } = parse(withDefaults(read('docker-compose.yml')), { merge: true });
const { NODE_ENV: _, ...image } = pairsOf([...read('Dockerfile').matchAll(/^ENV (.*)$/gm)].at(-1)[1].split(' '));

function configOf(environment) {
  expect(SETTINGS).toEqual(expect.arrayContaining(Object.keys({ ...image, ...environment })));
  return parseConfig({ ...image, ...environment });
}

describe('docker-compose.yml', () => {
  it.each(['gateway', 'validator', 'storage', 'migrate'])('gives %s its command and a valid configuration', (name) => {
    const config = configOf(services[name].environment);
    expect(services[name].command).toEqual(name === 'migrate' ? [name, '--background'] : [name]);
    expect(config.mode).toBe('cluster');
    expect(config.METRICS_PORT).toBe(
      parse(read('deploy/prometheus/prometheus.yml')).scrape_configs[0].dns_sd_configs[0].port,
    );
    expect(config.TRUSTED_PROXIES).toEqual([expect.stringContaining(services.balancer.networks.default.ipv4_address)]);
  });

  it("publishes only the relay's port beyond loopback", () => {
    const open = Object.entries(services).flatMap(([name, { ports = [] }]) =>
      ports.filter((port) => !port.startsWith('127.0.0.1:')).map((port) => `${name} ${port}`),
    );
    expect(open).toEqual(['balancer 0.0.0.0:8000:8000']);
  });
});

describe('k8s', () => {
  it('has a valid configuration, and probes, scrapes and waits as that requires', () => {
    const { configMapGenerator, images } = parse(read('k8s/kustomization.yaml'));
    const config = configOf(pairsOf(configMapGenerator[0].literals));
    const { metadata, spec } = parse(read('k8s/patches/pod.yaml')).spec.template;
    expect(spec.containers[0].ports).toEqual([{ name: 'metrics', containerPort: config.METRICS_PORT }]);
    expect(metadata.annotations['prometheus.io/port']).toBe(String(config.METRICS_PORT));
    expect(spec.terminationGracePeriodSeconds).toBeGreaterThan(config.DRAIN_TIMEOUT + 5);
    expect(images[0].newTag).toBe(JSON.parse(read('package.json')).version);
  });
});

describe.skipIf(lacks('promtool'))('Prometheus', () => {
  it('accepts the configuration, and each alert fires when it should', () => {
    execFileSync('promtool', ['check', 'config', pathOf('deploy/prometheus/prometheus.yml')]);
    execFileSync('promtool', ['test', 'rules', pathOf('test/deploy/alerts.test.yml')]);
    for (const { alert } of parse(read('deploy/prometheus/alerts.yml')).groups[0].rules) {
      expect(read('test/deploy/alerts.test.yml')).toContain(`alertname: ${alert}\n`);
      expect(read('docs/operations.md')).toContain(`\`${alert}\``);
    }
  });
});
