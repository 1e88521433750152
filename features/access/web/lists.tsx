import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { read, signed } from '../../../lib/web/api.ts';
import { boot } from '../../../lib/web/boot.ts';
import { Action, type Columns, Form, Paged, Table } from '../../../lib/web/controls.tsx';
import { shorten } from '../../../lib/web/format.ts';
import { useLoaded } from '../../../lib/web/hooks.ts';
import { Card, Key, Time, WhenLoaded } from '../../../lib/web/parts.tsx';
import { LIST_VIEWS } from './list-views.tsx';

interface AuditEntry {
  id: string;
  at: number;
  by: string;
  method: string;
  params: unknown[];
}

const AUDIT_PAGE = 1000;
const AUDIT_COLUMNS: Columns<AuditEntry> = {
  When: ({ at }) => <Time at={at} />,
  By: ({ by }) => <Key type="npub" hex={by} />,
  Change: ({ method }) => <code>{method}</code>,
  Details: ({ params }) => (
    <bdi>
      {params
        .filter((value) => value !== null && value !== '')
        .join(' · ')
        .replace(/\b[0-9a-f]{64}\b/g, shorten)}
    </bdi>
  ),
};

function AuditLog(): VNode {
  const newest = useLoaded(() => read<AuditEntry[]>('listauditlog', AUDIT_PAGE), 'audit');
  const [older, setOlder] = useState<AuditEntry[][]>([]);
  return (
    <WhenLoaded loaded={newest}>
      {(first) => {
        const last = older.at(-1) ?? first;
        const loadOlder = async (): Promise<void> =>
          setOlder([...older, await read('listauditlog', AUDIT_PAGE, last.at(-1)?.id)]);
        return (
          <>
            <Paged
              rows={[first, ...older].flat()}
              empty="No changes yet. Each one that an admin makes is recorded here."
            >
              {(rows) => <Table rows={rows} columns={AUDIT_COLUMNS} />}
            </Paged>
            {last.length === AUDIT_PAGE && <Action label="Load older entries" run={loadOlder} />}
          </>
        );
      }}
    </WhenLoaded>
  );
}

const DETAILS = { name: 'Name', description: 'Description', icon: 'Icon URL', banner: 'Banner URL' };

function RelayDetails(): VNode {
  const information = useLoaded<Record<string, string>>(
    async () => (await fetch(`${boot.base}/`, { headers: { Accept: 'application/nostr+json' } })).json(),
    'information',
  );
  return (
    <>
      <p class="muted">Clients and the front page show these. Save an empty field to go back to its RELAY_ setting.</p>
      <WhenLoaded loaded={information}>
        {(values) =>
          Object.entries(DETAILS).map(([field, label]) => (
            <Form
              key={field}
              button="Save"
              fields={[{ label, value: values[field] ?? '', isOptional: true }]}
              submit={([value]) => signed(`changerelay${field}`, value)}
            />
          ))
        }
      </WhenLoaded>
    </>
  );
}

const VIEWS: Record<string, () => VNode> = { ...LIST_VIEWS, 'Relay details': RelayDetails, 'Audit log': AuditLog };
const slugOf = (title: string): string => title.toLowerCase().replace(' ', '-');

export function ListsPage({ section }: { section?: string }): VNode {
  const [title, View] =
    Object.entries(VIEWS).find(([name]) => slugOf(name) === section) ??
    (Object.entries(VIEWS)[0] as [string, () => VNode]);
  return (
    <div class="with-menu">
      <nav aria-label="Lists">
        {Object.keys(VIEWS).map((name) => (
          <a key={name} href={`#lists/${slugOf(name)}`} aria-current={name === title ? 'page' : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <Card title={title}>
        <View />
      </Card>
    </div>
  );
}
