import { createLogger } from '../../../lib/log.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { startRules } from '../compile.ts';
import type { Policy } from '../policy.ts';
import { type PolicyFile, readPolicyFile } from '../policy-file.ts';
import { describeRetentionRule } from '../retention.ts';
import { RunningSet } from '../running-set.ts';
import { TrialHost } from '../trial-host.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../values.ts';

export async function readChosenPolicy(host: CommandHost, given: string | undefined): Promise<PolicyFile> {
  const path = given ?? (await host.loadConfig()).POLICY_FILE;
  if (!path) throw new UsageError('name a policy file, or set POLICY_FILE');
  return readPolicyFile(path);
}

function describeAge(age: number): string {
  const [unit, size] = Object.entries({ d: DAY, h: HOUR, min: MINUTE }).find(([, one]) => age % one === 0) ?? [
    's',
    SECOND,
  ];
  return Number.isFinite(age) ? `for ${age / size}${unit}` : 'forever';
}

export async function checkPolicy(host: CommandHost, given: string | undefined): Promise<void> {
  const file = await readChosenPolicy(host, given);
  const running = new RunningSet<Policy>();
  const trialHost = new TrialHost(createLogger('error', 'policy'));
  await startRules(file, running, trialHost, () => {});
  running.stop();
  for (const { name, body, action } of file.rules) {
    console.log(`rule ${name}: ${'type' in body ? body.type : body.combinator}${action ? `, ${action}` : ''}`);
  }
  for (const rule of file.retention?.rules ?? []) {
    console.log(
      `keep ${describeRetentionRule(rule)} ${describeAge(rule.max_age)}${file.retention?.dry_run ? ' (dry run)' : ''}`,
    );
  }
  console.log('The policy file is valid.');
}
