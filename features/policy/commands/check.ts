import { formatBytes } from '../../../lib/cli/sizes.ts';
import { createLogger } from '../../../lib/log.ts';
import { printable } from '../../../lib/printable.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { startRules } from '../compile.ts';
import type { Policy } from '../policy.ts';
import { type PolicyFile, readPolicyFile } from '../policy-file.ts';
import { describeRetentionRule } from '../retention.ts';
import { RunningSet } from '../running-set.ts';
import { TrialHost } from '../trial-host.ts';
import { timeSpan } from '../wording.ts';
import { describeRule } from './describe.ts';

export async function readChosenPolicy(host: CommandHost, given: string | undefined): Promise<PolicyFile> {
  const path = given ?? (await host.loadConfig()).POLICY_FILE;
  if (!path) throw new UsageError('name a policy file, or set POLICY_FILE');
  return readPolicyFile(path);
}

function describeAge(age: number): string {
  return Number.isFinite(age) ? `for ${timeSpan(age)}` : 'forever';
}

export async function checkPolicy(host: CommandHost, given: string | undefined): Promise<void> {
  const file = await readChosenPolicy(host, given);
  const running = new RunningSet<Policy>();
  const trialHost = new TrialHost(createLogger('error', 'policy'));
  await startRules(file, running, trialHost, () => {});
  running.stop();
  for (const rule of file.rules) {
    const { name, body, action } = rule;
    console.log(`rule ${name}: ${'type' in body ? body.type : body.combinator}${action ? `, ${action}` : ''}`);
    for (const line of describeRule(rule)) console.log(`  ${printable(line)}`);
  }
  for (const rule of file.retention?.rules ?? []) {
    console.log(
      `keep ${describeRetentionRule(rule)} ${describeAge(rule.max_age)}${file.retention?.dry_run ? ' (dry run)' : ''}`,
    );
  }
  if (file.retention?.max_size) console.log(`keep at most ${formatBytes(file.retention.max_size)} of events`);
  for (const warning of file.warnings) console.error(`Warning: ${warning}`);
  console.log(`The policy file is valid${file.warnings.length > 0 ? ', but see the warnings' : ''}.`);
}
