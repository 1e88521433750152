// What each list shows, and how it is changed.
import type { VNode } from 'preact';
import { read, signed } from '../../../lib/web/api.ts';
import { Action, type Columns, type Field, Form, Paged, Table } from '../../../lib/web/controls.tsx';
import { useLoaded } from '../../../lib/web/hooks.ts';
import { CopyButton, Key, Time, WhenLoaded } from '../../../lib/web/parts.tsx';

interface List<Row> {
  about: string;
  load(): Promise<Row[]>;
  columns: Columns<Row>;
  /** By the label of their button. */
  forms: Record<string, { fields: Field[]; submit(values: string[]): Promise<unknown> }>;
  removal: [label: string, remove: (row: Row) => Promise<unknown>];
}

function listView<Row>({ about, load, columns, forms, removal: [label, remove] }: List<Row>): () => VNode {
  return () => {
    const list = useLoaded(load, about);
    const withButtons: Columns<Row> = {
      ...columns,
      '': (row) => <Action label={label} run={() => remove(row).then(list.reload)} />,
    };
    return (
      <>
        <p class="muted">{about}</p>
        {Object.entries(forms).map(([button, { fields, submit }]) => (
          <Form key={button} button={button} fields={fields} submit={(values) => submit(values).then(list.reload)} />
        ))}
        <WhenLoaded loaded={list}>
          {(all) => (
            <Paged rows={all} empty="This list is empty. Add to it with the form above.">
              {(rows) => <Table rows={rows} columns={withButtons} />}
            </Paged>
          )}
        </WhenLoaded>
      </>
    );
  };
}

const DAY = 86400;
const PUBKEY: Field = { label: 'Public key', hint: 'npub or hex' };
const REASON: Field = { label: 'Reason', isOptional: true };
const form = (method: string, ...fields: Field[]): List<unknown>['forms'][string] => ({
  fields,
  submit: (values) => signed(method, ...values),
});
const days = (label: string, hint: string): Field => ({ label, hint, type: 'number', isOptional: true });
const inSeconds = (count?: string): number | null => (count ? Number(count) * DAY : null);

type Entry = { reason: string; until?: number | null };
const keyCell = ({ pubkey }: { pubkey: string }): VNode => <Key type="npub" hex={pubkey} />;
const reasonCell = ({ reason }: Entry): VNode => <bdi>{reason}</bdi>;
const untilCell = ({ until }: Pick<Entry, 'until'>): VNode | string => (until ? <Time at={until} /> : 'never');

function kindList(about: string, listMethod: string, button: string, method: string): () => VNode {
  return listView<number>({
    about,
    load: () => read(listMethod),
    columns: { Kind: (kind) => kind },
    forms: { [button]: form(method, { label: 'Kind', type: 'number' }) },
    removal: ['Remove', (kind) => signed('resetkind', kind)],
  });
}

export const LIST_VIEWS: Record<string, () => VNode> = {
  'Banned keys': listView<Entry & { pubkey: string; from?: string }>({
    about: 'Their events are refused. A ban everywhere that has no end also hides what is stored.',
    load: () => read('listbannedpubkeys'),
    columns: { Key: keyCell, From: ({ from }) => from ?? 'everywhere', Reason: reasonCell, Ends: untilCell },
    forms: { Ban: form('banpubkey', PUBKEY, REASON) },
    removal: ['Unban', ({ pubkey }) => signed('unbanpubkey', pubkey)],
  }),
  'Allowed keys': listView<Entry & { pubkey: string }>({
    about: 'Once this list has a key, only these keys, members and admins may post.',
    load: () => read('listallowedpubkeys'),
    columns: { Key: keyCell, Reason: reasonCell },
    forms: { Allow: form('allowpubkey', PUBKEY, REASON) },
    removal: ['Remove', ({ pubkey }) => signed('unallowpubkey', pubkey)],
  }),
  'Banned events': listView<Entry & { id: string }>({
    about: 'These events are refused and hidden.',
    load: () => read('listbannedevents'),
    columns: { Event: ({ id }) => <Key type="note" hex={id} />, Reason: reasonCell },
    forms: { Ban: form('banevent', { label: 'Event', hint: 'note, nevent or hex' }, REASON) },
    removal: ['Unban', ({ id }) => signed('allowevent', id)],
  }),
  'Allowed kinds': kindList(
    'Once this list has a kind, all other kinds are refused.',
    'listallowedkinds',
    'Allow',
    'allowkind',
  ),
  'Blocked kinds': kindList('Events of these kinds are refused.', 'listdisallowedkinds', 'Block', 'disallowkind'),
  'Blocked IPs': listView<Entry & { ip: string }>({
    about: 'Connections from these addresses are closed and refused.',
    load: () => read('listblockedips'),
    columns: { Address: ({ ip }) => ip, Reason: reasonCell, Ends: untilCell },
    forms: { Block: form('blockip', { label: 'Address', hint: 'IP address or CIDR range' }, REASON) },
    removal: ['Unblock', ({ ip }) => signed('unblockip', ip)],
  }),
  Members: listView<{ pubkey: string; active: boolean; since: number; until?: number; roles: string[] }>({
    about: 'With MEMBERS_ONLY set, only members, allowed keys and admins may use the relay.',
    load: () => read('listmembers'),
    columns: {
      Key: keyCell,
      Joined: ({ since }) => <Time at={since} />,
      Ends: (member) => (member.active ? untilCell(member) : <span class="bad">Lapsed</span>),
      Roles: ({ roles }) => roles.join(', '),
    },
    forms: {
      'Add or extend': {
        fields: [PUBKEY, days('Days to add', 'for good')],
        submit: ([pubkey, count]) =>
          count ? signed('extendmember', pubkey, inSeconds(count)) : signed('addmember', pubkey),
      },
      'Give role': form('assignrole', PUBKEY, { label: 'Role id' }),
      'Take role': form('unassignrole', PUBKEY, { label: 'Role id' }),
    },
    removal: ['Remove', ({ pubkey }) => signed('removemember', pubkey)],
  }),
  Invites: listView<{ code: string; expires_at: number; uses: number; used: number; created_by: string }>({
    about: 'Anyone with a code can join, so your extension is asked to sign before they are shown.',
    load: () => signed('listinvites'),
    columns: {
      Code: ({ code }) => (
        <CopyButton quiet text={code}>
          {code}
        </CopyButton>
      ),
      Used: ({ used, uses }) => `${used} of ${uses}`,
      Expires: ({ expires_at }) => <Time at={expires_at} />,
      'Made by': ({ created_by }) => <Key type="npub" hex={created_by} />,
    },
    forms: {
      'Make invite': {
        fields: [days('Days valid', 'default'), days('Uses', '1'), days('Days of membership', 'for good')],
        submit: ([valid, uses, membership]) => signed('createinvite', inSeconds(valid), uses, inSeconds(membership)),
      },
    },
    removal: ['Revoke', ({ code }) => signed('revokeinvite', code)],
  }),
  Roles: listView<{ id: string; label?: string; description?: string; color?: number; order?: number }>({
    about: 'Labels for members, which clients may show. They grant nothing. Saving an id again edits it.',
    load: () => read('listroles'),
    columns: {
      Id: ({ id }) => id,
      Label: ({ label }) => <bdi>{label}</bdi>,
      Description: ({ description }) => <bdi>{description}</bdi>,
      Hue: ({ color }) => color,
      Order: ({ order }) => order,
    },
    forms: {
      Save: {
        fields: [
          { label: 'Id' },
          { label: 'Label', isOptional: true },
          { label: 'Description', isOptional: true },
          { label: 'Hue', hint: '0 to 360', type: 'number', isOptional: true },
          { label: 'Order', type: 'number', isOptional: true },
        ],
        async submit(values) {
          const exists = (await read<{ id: string }[]>('listroles')).some(({ id }) => id === values[0]);
          return signed(exists ? 'editrole' : 'createrole', ...values);
        },
      },
    },
    removal: ['Delete', ({ id }) => signed('deleterole', id)],
  }),
};
