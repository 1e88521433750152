// The management methods for members and roles.

import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { quote, Refusal } from '../../../lib/nostr/refusal.ts';
import { type Method, type Methods, method } from '../management.ts';
import { integer, optional, type Param, pubkey, reason, seconds, text, unixTime } from '../params.ts';
import type { Member, MemberRole } from '../tables.ts';
import type { AccessContext } from './context.ts';
import { withLock } from './lock.ts';
import { MAX_ROLES, type Roster } from './roster.ts';

const roleId: Param<string> = {
  expected: 'a role id of 1 to 64 characters',
  read: (value) => (typeof value === 'string' && /^[^\p{Cc}\p{Cs}]{1,64}$/u.test(value) ? value : undefined),
};

export function newMember(): Member {
  return { since: nowInSeconds(), roles: [] };
}

/** Changes one member's row, safe from other changes to it. `edit` returns undefined to remove the member. */
export function editMember(
  { bus, editor }: AccessContext,
  pubkey: string,
  edit: (member: Member | undefined) => Member | undefined | Promise<Member | undefined>,
): Promise<Member | undefined> {
  return withLock(bus, `member:${pubkey}`, async () => {
    const before = await editor.read('members', pubkey);
    const value = await edit(before);
    if (value !== before) await editor.commit({ table: 'members', key: pubkey, value });
    return value;
  });
}

export function memberMethods(context: AccessContext, roster: Roster): Methods {
  const { rules, editor, bus } = context;
  const { members, roles } = rules.tables;

  const update = async (pubkey: string, edit: (member?: Member) => Member | undefined): Promise<void> => {
    await editMember(context, pubkey, edit);
    await roster.publish();
  };
  const without = (id: string) => (member?: Member) =>
    member && { ...member, roles: member.roles.filter((role) => role !== id) };
  const mustExist = (id: string): void => {
    if (!roles.has(id)) throw new Refusal('invalid', `there is no role ${quote(id)}`);
  };
  const saveRole = (check: (id: string, role: MemberRole) => void): Method =>
    method(
      'write',
      {
        id: roleId,
        label: optional(text(200)),
        description: optional(text(1000)),
        color: optional(integer(0, 360)),
        order: optional(integer(-1e9, 1e9)),
      },
      async ({ id, ...role }) => {
        await withLock(bus, `role:${id}`, async () => {
          await context.replica.catchUp();
          check(id, role);
          await editor.commit({ table: 'roles', key: id, value: role });
        });
        await roster.publish();
      },
    );

  return {
    addmember: method('write', { pubkey, until: optional(unixTime) }, ({ pubkey, until }) =>
      update(pubkey, (member = newMember()) => ({ ...member, until })),
    ),
    extendmember: method('write', { pubkey, seconds }, async ({ pubkey, seconds }) => {
      const extended = await editMember(context, pubkey, (member) => {
        if (member && member.until === undefined) return member;
        return { ...(member ?? newMember()), until: Math.max(member?.until ?? 0, nowInSeconds()) + seconds };
      });
      await roster.publish();
      return { until: extended?.until ?? null };
    }),
    removemember: method('write', { pubkey, reason }, ({ pubkey }) => update(pubkey, () => undefined)),
    listmembers: method('read', {}, () =>
      Array.from(members, ([pubkey, member]) => ({
        pubkey,
        active: rules.isMember(pubkey),
        since: member.since,
        until: member.until ?? null,
        roles: member.roles.filter((id) => roles.has(id)),
        invited_by: member.invitedBy ?? null,
      })).sort((a, b) => b.since - a.since),
    ),

    createrole: saveRole((id, role) => {
      // Making the same role again is a repeated call, not a clash.
      if (JSON.stringify(roles.get(id)) === JSON.stringify(role)) return;
      if (roles.has(id)) throw new Refusal('invalid', `the role ${quote(id)} exists; change it with editrole`);
      if (roles.size >= MAX_ROLES) throw new Refusal('invalid', `a relay has at most ${MAX_ROLES} roles`);
    }),
    editrole: saveRole(mustExist),
    deleterole: method('write', { id: roleId }, async ({ id }) => {
      await editor.commit({ table: 'roles', key: id });
      // Otherwise a new role with this id would go to the old one's holders.
      const holders = [...members].filter(([, member]) => member.roles.includes(id));
      while (holders.length > 0) {
        await Promise.all(holders.splice(0, 50).map(([pubkey]) => editMember(context, pubkey, without(id))));
      }
      await roster.publish();
    }),
    assignrole: method('write', { pubkey, id: roleId }, ({ pubkey, id }) => {
      mustExist(id);
      return update(pubkey, (member = newMember()) => ({ ...member, roles: [...new Set([...member.roles, id])] }));
    }),
    unassignrole: method('write', { pubkey, id: roleId }, ({ pubkey, id }) => update(pubkey, without(id))),
    listroles: method('read', {}, () =>
      Array.from(roles, ([id, role]) => ({ id, ...role })).sort((a, b) => (a.order ?? 0) - (b.order ?? 0)),
    ),
  };
}
