// Reads the settings. The relay declares its own in this folder, and each feature in its settings.ts.

import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { decodeText } from '../text-file.ts';
import { UsageError } from '../usage-error.ts';
import { parseEnvFile, settingLike } from './env-file.ts';
import { opensearch } from './opensearch.ts';
import { peers } from './peers.ts';
import { redis } from './redis.ts';
import { identity, limits, server } from './server.ts';
import type { Section, Values } from './setting.ts';

export const coreSections: readonly Section[] = [server, identity, limits, redis, opensearch, peers];

/** Plain data, so that it can be handed to a worker. */
export interface Config
  extends Values<typeof server>,
    Values<typeof identity>,
    Values<typeof limits>,
    Values<typeof redis>,
    Values<typeof opensearch>,
    Values<typeof peers> {
  readonly mode: 'embedded' | 'cluster';
}

export type Environment = Record<string, string | undefined>;

/** Throws a UsageError that lists every bad value. */
export function parseSettings(sections: readonly Section[], environment: Environment): Config {
  const values: Record<string, unknown> = {};
  const problems: string[] = [];
  for (const [name, declared] of sections.flatMap((section) => Object.entries(section.settings))) {
    const given = environment[name]?.trim() || declared.fallback;
    if (given === undefined) continue;
    const result = declared.schema.safeParse(given);
    // A secret put in the wrong variable must not reach a log either.
    const shown = declared.secret || /nsec1|:\/\/.*@/i.test(given) ? '' : `, got ${JSON.stringify(given)}`;
    if (result.success) values[name] = result.data;
    else problems.push(`${name}: expected ${declared.expected}${shown}`);
  }
  const config = { ...values, mode: values.REDIS_URL ? 'cluster' : 'embedded' } as Config;
  if (problems.length === 0) problems.push(...conflictsIn(config));
  if (problems.length > 0) throw new UsageError(problems.join('\n'));
  return {
    ...config,
    DATA_DIR: resolve(config.DATA_DIR),
    DEFAULT_LIMIT: Math.min(config.DEFAULT_LIMIT, config.MAX_LIMIT),
  };
}

function conflictsIn(config: Config): string[] {
  const problems: string[] = [];
  const together = (a: keyof Config, b: keyof Config, purpose: string): void => {
    if (Boolean(config[a]) === Boolean(config[b])) return;
    const [set, missing] = config[a] ? [a, b] : [b, a];
    problems.push(`${set} is set but ${missing} is not. Set both for ${purpose}, or neither.`);
  };
  together('REDIS_URL', 'OPENSEARCH_URL', 'cluster mode');
  together('OPENSEARCH_USERNAME', 'OPENSEARCH_PASSWORD', 'basic authentication');
  together('OPENSEARCH_CERT_FILE', 'OPENSEARCH_KEY_FILE', 'a client certificate');
  if (config.REDIS_CLUSTER && config.REDIS_SENTINELS)
    problems.push('REDIS_CLUSTER and REDIS_SENTINELS are both set. A Redis Cluster fails over without Sentinel.');
  if (config.REDIS_CLUSTER && /\/0*[1-9]\d*$/.test(config.REDIS_URL ?? ''))
    problems.push('REDIS_URL: expected no database number, since a Redis Cluster has only database 0');
  if (config.REDIS_CLUSTER_NODES && !config.REDIS_CLUSTER)
    problems.push('REDIS_CLUSTER_NODES is set but REDIS_CLUSTER is not true.');
  if (config.PORT !== 0 && config.METRICS_PORT === config.PORT)
    problems.push('METRICS_PORT: expected a port other than PORT');
  return problems;
}

export function namesIn(sections: readonly Section[]): string[] {
  return sections.flatMap(({ settings }) => Object.keys(settings));
}

/** The process's environment over `.env` in the working folder. `warn` hears of likely mistakes in either. */
export function loadEnvironment(
  known: readonly string[] = namesIn(coreSections),
  warn?: (warning: string) => void,
): Environment {
  const text = existsSync('.env') ? decodeText(readFileSync('.env'), '.env') : '';
  const { values, warnings } = parseEnvFile(text, known);
  // The environment holds many other programs' variables, so only a long name with a single slip counts there.
  for (const name of Object.keys(process.env)) {
    const meant = name.includes('_') && !known.includes(name) && settingLike(name, known, 1);
    if (meant) warnings.push(`the variable ${name} is not a setting, and is ignored. Did you mean ${meant}?`);
  }
  for (const warning of warnings) warn?.(warning);
  return { ...values, ...process.env };
}
