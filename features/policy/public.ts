// What other features may use.
export { PLACEHOLDER_KEYS } from './placeholders.ts';
