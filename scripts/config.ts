// The settings of the whole product. `.env.example` and the reference are generated from `sections`.

import { features } from '../features/index.ts';
import {
  type Config,
  coreSections,
  type Environment,
  loadEnvironment,
  namesIn,
  parseSettings,
} from '../lib/config/config.ts';
import type { Section } from '../lib/config/setting.ts';
import { createLogger } from '../lib/log.ts';

const featureSections = await Promise.all(features.flatMap((feature) => feature.settings?.() ?? []));

export const sections: readonly Section[] = [...coreSections, ...featureSections];

/** Throws a UsageError that lists every bad value. */
export function parseConfig(environment: Environment): Config {
  return parseSettings(sections, environment);
}

export function loadConfig(): Config {
  return parseConfig(loadEnvironment(namesIn(sections), (warning) => createLogger('warn', 'settings').warn(warning)));
}
