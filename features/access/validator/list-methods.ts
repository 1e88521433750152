// The management methods for keys, events, kinds, addresses and the relay's own description.

import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { type Method, type Methods, method, methodsOf } from '../management.ts';
import {
  eventId as id,
  imageUrl,
  integer,
  ip,
  kind,
  optional,
  type Param,
  pubkey,
  reason,
  seconds,
  text,
} from '../params.ts';
import { type Ban, parseBanKey } from '../tables.ts';
import type { AccessContext } from './context.ts';
import { banLock, withLock } from './lock.ts';

export function listing(reason = '', seconds?: number): Ban {
  const at = nowInSeconds();
  return { reason, at, until: seconds && at + seconds };
}

export function listMethods(context: AccessContext): Methods {
  const { editor, audit } = context;
  const { tables } = context.rules;

  const setBan = (table: 'bannedPubkeys' | 'blockedIps', key: string, value?: Ban): Promise<void> =>
    withLock(context.bus, banLock(key), () => editor.commit({ table, key, value }));
  const list = (rows: Map<string, Ban>, fieldsOf: (key: string) => object): Method =>
    method('read', {}, () =>
      Array.from(rows, ([key, row]) => ({ ...fieldsOf(key), reason: row.reason, until: row.until, at: row.at }))
        .sort((a, b) => b.at - a.at)
        .map(({ at: _at, ...shown }) => shown),
    );
  const listKinds = (allowed: boolean): Method =>
    method('read', {}, () =>
      [...tables.kinds].flatMap(([key, row]) => (row.allowed === allowed ? [Number(key)] : [])).sort((a, b) => a - b),
    );
  const setKind = (allowed?: boolean): Method =>
    method('write', { kind }, ({ kind }) =>
      editor.commit({ table: 'kinds', key: String(kind), value: allowed === undefined ? undefined : { allowed } }),
    );
  const describe = (key: string, param: Param<string>): Method =>
    method('write', { [key]: param }, (params) =>
      editor.commit({ table: 'meta', key, value: params[key] || undefined }),
    );

  return {
    supportedmethods: method('read', {}, () =>
      [...methodsOf(context).keys()].filter((name) => name !== 'supportedmethods'),
    ),

    banpubkey: method('write', { pubkey, reason, seconds: optional(seconds) }, ({ pubkey, reason, seconds }) =>
      setBan('bannedPubkeys', pubkey, listing(reason, seconds)),
    ),
    unbanpubkey: method('write', { pubkey, reason }, async ({ pubkey }) => {
      const local = [...tables.bannedPubkeys.keys()].filter((key) => key.startsWith(`${pubkey} `));
      await Promise.all([pubkey, ...local].map((key) => setBan('bannedPubkeys', key)));
    }),
    listbannedpubkeys: list(tables.bannedPubkeys, parseBanKey),

    allowpubkey: method('write', { pubkey, reason }, ({ pubkey, reason }) =>
      editor.commit({ table: 'allowedPubkeys', key: pubkey, value: listing(reason) }),
    ),
    unallowpubkey: method('write', { pubkey, reason }, ({ pubkey }) =>
      editor.commit({ table: 'allowedPubkeys', key: pubkey }),
    ),
    listallowedpubkeys: list(tables.allowedPubkeys, (pubkey) => ({ pubkey })),

    banevent: method('write', { id, reason }, ({ id, reason }) =>
      editor.commit({ table: 'bannedEvents', key: id, value: listing(reason) }),
    ),
    allowevent: method('write', { id, reason }, ({ id, reason }) =>
      editor.commit(
        { table: 'reviewed', key: `event:${id}`, value: listing(reason) },
        { table: 'bannedEvents', key: id },
      ),
    ),
    listbannedevents: list(tables.bannedEvents, (id) => ({ id })),

    allowkind: setKind(true),
    disallowkind: setKind(false),
    resetkind: setKind(undefined),
    listallowedkinds: listKinds(true),
    listdisallowedkinds: listKinds(false),

    blockip: method('write', { ip, reason, seconds: optional(seconds) }, ({ ip, reason, seconds }) =>
      setBan('blockedIps', ip, listing(reason, seconds)),
    ),
    unblockip: method('write', { ip, reason }, ({ ip }) => setBan('blockedIps', ip)),
    listblockedips: list(tables.blockedIps, (ip) => ({ ip })),

    changerelayname: describe('name', text(200)),
    changerelaydescription: describe('description', text(10_000)),
    changerelayicon: describe('icon', imageUrl),
    changerelaybanner: describe('banner', imageUrl),

    listauditlog: method(
      'read',
      { limit: optional(integer(1, 1000)), before: optional(text(100)) },
      ({ limit = 100, before }) => audit.list({ limit, after: before, reverse: true }),
    ),
  };
}
