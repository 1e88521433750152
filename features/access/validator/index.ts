import type { Source } from '../../../lib/bus/messages.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { isPlainVanishFor } from '../../../lib/nostr/lifecycle.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import type { ValidatorContext, ValidatorFeature, Verdict } from '../../../lib/service/validator-feature.ts';
import type { StateStore } from '../../../lib/store/store.ts';
import type { BanRequest } from '../bans.ts';
import { JOURNAL } from '../journal.ts';
import { addMethods, type ManagementCall } from '../management.ts';
import { JOIN_KIND, LEAVE_KIND } from '../membership.ts';
import { accessOf } from '../replica.ts';
import { collectionOf, TABLES } from '../tables.ts';
import { AuditLog } from './audit-log.ts';
import { openAuthorLimits } from './author-limits.ts';
import { imposeBan } from './automatic-bans.ts';
import { manage } from './calls.ts';
import type { AccessContext } from './context.ts';
import { Editor } from './editor.ts';
import { accessFacts } from './facts.ts';
import { Invites } from './invites.ts';
import { Joining } from './joining.ts';
import { listMethods } from './list-methods.ts';
import { memberMethods } from './member-methods.ts';
import { prune } from './pruning.ts';
import { ensureRelayKey } from './relay-key.ts';
import { reportMethods } from './reports.ts';
import { Roster } from './roster.ts';
import { sessionMethods } from './sessions.ts';
import {
  checkAddress,
  checkAuthenticated,
  checkBan,
  checkLists,
  checkProtection,
  checkVanishAddress,
  checkWork,
} from './write-rules.ts';

const RETRY_INTERVAL = 5000;
const PRUNE_INTERVAL = 600_000;
const READ_BY_GATEWAYS = new Set([JOURNAL, ...TABLES.map(collectionOf)]);

function isOperator({ origin }: Source): boolean {
  return origin === 'relay' || origin === 'import';
}

function refusal(reason: string | undefined): Verdict {
  return reason === undefined ? undefined : { accepted: false, reason };
}

function shared(collection: string): string {
  if (READ_BY_GATEWAYS.has(collection)) return collection;
  throw new Refusal('restricted', 'gateways do not read this collection');
}

/** Finishes what a failure left undone, and prunes on one worker at a time. Returns a function that stops it. */
function startUpkeep(context: AccessContext, roster: Roster): () => void {
  const { bus, editor, log } = context;
  const repeat = (interval: number, task: () => Promise<void>): NodeJS.Timeout =>
    setInterval(() => task().catch((err: unknown) => log.warn({ err }, 'access upkeep failed')), interval).unref();
  const timers = [
    repeat(RETRY_INTERVAL, async () => {
      if (editor.isBehind) await editor.announce();
      await roster.publish();
    }),
    repeat(PRUNE_INTERVAL, async () => {
      if (await bus.claim('access.prune', bus.address, PRUNE_INTERVAL)) {
        await prune(context, nowInSeconds());
      }
    }),
  ];
  return () => timers.forEach(clearInterval);
}

export async function validatorAccess(base: ValidatorContext): Promise<ValidatorFeature> {
  const { config } = base;
  const { state } = base.store;
  const replica = await accessOf(base);
  const { rules } = replica;
  const context = { ...base, replica, rules, editor: new Editor(state, replica), audit: new AuditLog(state) };
  // This worker may replace one that died between changing a table and saying so in the journal.
  if (replica.version > 0) await context.editor.requestReload();
  await ensureRelayKey(context);

  const roster = new Roster(context);
  const invites = await Invites.open(context);
  const joining = new Joining(context, invites, roster);
  const limits = await openAuthorLimits(context);
  const stopUpkeep = startUpkeep(context, roster);
  replica.onChange(() => void roster.publish());
  addMethods(context, {
    ...listMethods(context),
    ...reportMethods(context),
    ...memberMethods(context, roster),
    ...invites.methods(),
    ...sessionMethods(context),
  });

  return {
    facts: accessFacts(config, rules),
    screen(event, source, pacing) {
      const block = checkAddress(source, rules);
      if (block) return refusal(block);
      if (event.kind === JOIN_KIND || event.kind === LEAVE_KIND) {
        const ban = event.kind === JOIN_KIND ? checkBan(event, source, rules) : undefined;
        const reason = ban ?? checkProtection(event, source);
        return refusal(reason) ?? limits?.check(event, source, pacing) ?? joining.answer(event, source);
      }
      if (isOperator(source)) return undefined;
      const doubt = checkVanishAddress(event, source, config);
      if (doubt) return refusal(doubt);
      // NIP-62: whatever the key's standing. An upstream relay might keep the request and ignore it.
      if (!config.UPSTREAM_RELAY && isPlainVanishFor(event, source.relayUrl, config.RELAY_ALIASES)) {
        return refusal(checkProtection(event, source)) ?? limits?.check(event, source, pacing);
      }
      const reason =
        checkBan(event, source, rules) ??
        checkAuthenticated(source, config) ??
        checkLists(event, rules) ??
        checkProtection(event, source) ??
        checkWork(event, config.MIN_POW);
      return refusal(reason) ?? limits?.check(event, source, pacing);
    },
    visibility: (source) => (isOperator(source) ? SEE_ALL : rules.visibilityFor(source.keys)),
    generate: (filters, source) => invites.generate(filters, source),
    procedures: {
      'access.get': ({ collection, key }: { collection: string; key: string }) => state.get(shared(collection), key),
      'access.list': ({ collection, page }: { collection: string; page: Parameters<StateStore['list']>[1] }) =>
        state.list(shared(collection), page),
      'access.manage': (call: ManagementCall) => manage(context, call),
      'access.ban': (request: BanRequest) => imposeBan(context, request),
    },
    stop() {
      stopUpkeep();
      replica.stop();
      invites.close();
      limits?.close();
    },
  };
}
