// What other features may use of access control.
export { type BanRequest, ban } from './bans.ts';
export { JOURNAL, requestReload } from './journal.ts';
export { addMethods, type Methods, method } from './management.ts';
export { boolean, eventId, integer, kind, optional, type Param, pubkey, text } from './params.ts';
export { type Draft, publishAsRelay, relayPubkeyOf } from './relay-key.ts';
export { accessOf } from './replica.ts';
export { loadRules, type Rules } from './rules.ts';
export { loadVisibility } from './visibility.ts';
