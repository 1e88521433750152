// What other features may use of ranking. A worker reads the stored ranks through lib/trust.
export { ranksForCommand } from './trust/compute.ts';
