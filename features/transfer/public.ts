// What other features may use.
export { callRunningRelay } from './running-relay.ts';
