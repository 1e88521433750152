import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { isObject } from '../../lib/nostr/event.ts';
import { decodeText } from '../../lib/text-file.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { type Retention, retentionSchema } from './retention.ts';
import { onError, RuleReader, type RuleSpec } from './rule-spec.ts';
import { list, mapping, oneOf, SECOND, timeout } from './values.ts';
import { YamlSource } from './yaml-source.ts';

export interface PolicyFile {
  /** As the operator gave it. */
  name: string;
  folder: string;
  rules: RuleSpec[];
  retention?: Retention;
  /** Likely mistakes, which do not stop the file from loading. */
  warnings: string[];
}

const VERSION = 1;
const MAX_BYTES = 16 * 1024 * 1024;

const top = mapping({
  version: oneOf(String(VERSION)).optional(),
  timeout: timeout.default(5 * SECOND),
  on_error: onError.default('reject'),
  rules: z.unknown().optional(),
  retention: retentionSchema.optional(),
});

/** Throws a UsageError that lists each problem with its line. */
export function parsePolicyFile(text: string, name: string): PolicyFile {
  const source = new YamlSource(text, name);
  const { value } = source;
  // An editor or a full disk can leave a file empty, and that must not lift every rule.
  if (!value) source.complain([], 'the file is empty; to have no rules, write `rules: []`');
  if (isObject(value) && Number(value.version) > VERSION) {
    source.complain(['version'], `this release reads version ${VERSION}; upgrade Rookery to use this file`);
  }
  source.throwProblems();
  const settings = source.read(top, value, []);
  const given = isObject(value) && value.rules ? list(z.unknown()).parse(value.rules) : [];
  const rules = new RuleReader(source).readAll(given, settings ?? top.parse({}));
  source.throwProblems();
  return { name, folder: dirname(resolve(name)), rules, retention: settings?.retention, warnings: source.warnings };
}

export function readPolicyFile(path: string): PolicyFile {
  let bytes: Buffer;
  try {
    if (statSync(path).size > MAX_BYTES) throw new UsageError(`${path}: a policy file may have 16 MiB at most`);
    bytes = readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const causes: Record<string, string> = {
      ENOENT: 'no such file',
      EACCES: 'no permission',
      EISDIR: 'it is a folder',
    };
    throw code ? new UsageError(`cannot read the policy file ${path}: ${causes[code] ?? code}`) : error;
  }
  return parsePolicyFile(decodeText(bytes, path), path);
}

/** A rule, then every rule inside it. */
export function* rulesWithin(rule: RuleSpec): Generator<RuleSpec> {
  yield rule;
  for (const inner of ['rules' in rule.body ? rule.body.rules : [], rule.onlyIf ?? [], rule.unless ?? []].flat())
    yield* rulesWithin(inner);
}
