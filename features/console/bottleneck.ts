import type { Role } from '../../lib/service/context.ts';
import type { Bottleneck, Overview, Sample, WorkerStatus } from './shapes.ts';

const VARIABLES: Record<Role, string> = {
  gateway: 'NUM_GATEWAYS',
  validator: 'NUM_RELAY_WORKERS',
  storage: 'NUM_STORAGE_WORKERS',
};
const PLURALS: Record<Role, string> = { gateway: 'Gateways', validator: 'Validators', storage: 'Storage workers' };
/** At these a role has no room left. */
const FULL_LOAD = 0.85;
const FULL_QUEUE_AGE = 0.25;
const RECENT_SAMPLES = 3;

export const STORE_DOWN: Bottleneck = {
  role: 'storage',
  finding: 'The store is not answering.',
  advice: 'More workers will not help. Read `/health` and the log for the cause.',
};

const mean = (values: number[]): number => values.reduce((sum, value) => sum + value, 0) / (values.length || 1);

function adviceFor(role: Role, mode: Overview['mode'], load: number): string {
  if (mode === 'embedded') {
    return role === 'storage'
      ? 'SQLite has one writer. Use a faster disk, or set REDIS_URL and OPENSEARCH_URL to run a cluster and raise NUM_STORAGE_WORKERS.'
      : `Raise ${VARIABLES[role]}, if this machine has idle cores.`;
  }
  const more = `Raise ${VARIABLES[role]}, or run more \`rookery ${role}\` processes.`;
  if (role === 'gateway' || load >= FULL_LOAD / 2) return more;
  return `${more} They mostly wait for OpenSearch, so if that does not help, add OpenSearch nodes.`;
}

/** Names the role that holds the relay back, from how busy its workers are and how long its queues wait. */
export function findBottleneck(mode: Overview['mode'], workers: WorkerStatus[], samples: Sample[]): Bottleneck {
  if (samples.length < RECENT_SAMPLES)
    return { finding: 'Still measuring.', advice: 'This takes a few seconds after a start.' };
  const ages = samples.slice(-RECENT_SAMPLES).map((sample) => sample.queueAges);
  const waits: Record<Role, number> = {
    gateway: 0,
    validator: mean(ages.map(({ events, queries }) => Math.max(events, queries))),
    storage: mean(ages.map(({ verified }) => verified)),
  };
  const roles = (Object.keys(VARIABLES) as Role[]).map((role) => {
    const loads = workers.filter((worker) => worker.role === role && worker.isAlive).map((worker) => worker.load);
    const load = mean(loads);
    return { role, count: loads.length, load, strain: Math.max(load / FULL_LOAD, waits[role] / FULL_QUEUE_AGE) };
  });

  const missing = roles.find(({ count }) => count === 0)?.role;
  if (missing) {
    return {
      role: missing,
      finding: `No ${PLURALS[missing].toLowerCase().slice(0, -1)} is answering.`,
      advice: `Read its log, and start \`rookery ${missing}\` or restart the relay.`,
    };
  }
  const { role, load, strain } = roles.reduce((worst, next) => (next.strain > worst.strain ? next : worst));
  const busy = `${Math.round(load * 100)}% busy`;
  if (strain < 1) {
    return {
      finding: 'No bottleneck.',
      advice: `${PLURALS[role]} have the least room (${busy}). ${VARIABLES[role]} scales them${role === 'storage' && mode === 'embedded' ? ' in a cluster' : ''}.`,
    };
  }
  const wait = role === 'gateway' ? '' : `, and work waits ${Math.round(waits[role] * 1000)} ms for them`;
  return { role, finding: `${PLURALS[role]} are the bottleneck: ${busy}${wait}.`, advice: adviceFor(role, mode, load) };
}
