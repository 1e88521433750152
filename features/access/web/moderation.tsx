import type { VNode } from 'preact';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { read, signed } from '../../../lib/web/api.ts';
import { Action, type Columns, Paged, Table } from '../../../lib/web/controls.tsx';
import { useLoaded } from '../../../lib/web/hooks.ts';
import { Card, Key, Note, Time, WhenLoaded } from '../../../lib/web/parts.tsx';

interface Case {
  type: 'event' | 'pubkey';
  target: string;
  count: number;
  reports: { id: string; reporter: string; category: string; content: string; created_at: number }[];
  event?: NostrEvent;
}

interface Rejection {
  at: number;
  action: 'reject' | 'shadow' | 'log';
  reason: string;
  rule?: string;
  address: string;
  event?: Pick<NostrEvent, 'id' | 'pubkey' | 'kind' | 'content'>;
}

const REJECTION_COLUMNS: Columns<Rejection> = {
  When: ({ at }) => <Time at={at / 1000} />,
  Reason: ({ reason, action }) => (
    <span>
      {action !== 'reject' && <span class="tag">{action === 'log' ? 'logged only' : 'shadow'}</span>} {reason}
    </span>
  ),
  Rule: ({ rule }) => rule,
  // A refusal can come before the signature is checked, so the key is only claimed.
  'Claimed author': ({ event }) => event && <Key type="npub" hex={event.pubkey} />,
  From: ({ address }) => address,
  Content: ({ event }) => event && <bdi>{event.content.slice(0, 120) || `kind ${event.kind}`}</bdi>,
};

function ReportedItem({ item, decided }: { item: Case; decided(): void }): VNode {
  const { type, target, count, reports, event } = item;
  // A report can name anyone as the author, so only the stored event is believed.
  const author = type === 'pubkey' ? target : event?.pubkey;
  const reason = `reported: ${[...new Set(reports.map(({ category }) => category))].join(', ')}`.slice(0, 200);
  const decide = (method: string, subject: string) => () => signed(method, subject, reason).then(decided);
  return (
    <li class="case">
      <div class="row">
        <span class="tag warning">{['no trusted reporter', '1 reporter'][count] ?? `${count} reporters`}</span>
        {type === 'event' ? 'Event' : 'Person'} <Key type={type === 'event' ? 'note' : 'npub'} hex={target} />
      </div>
      {event && <Note event={event} />}
      {type === 'event' && !event && <p class="muted">This event is private, or is not stored here.</p>}
      <ul class="reasons">
        {reports.map(({ id, reporter, category, content, created_at }) => (
          <li key={id}>
            <bdi class="tag">{category}</bdi> <bdi>{content}</bdi> <Key type="npub" hex={reporter} />{' '}
            <Time at={created_at} />
          </li>
        ))}
      </ul>
      <div class="row">
        {author && <Action danger label="Ban author" run={decide('banpubkey', author)} />}
        {type === 'event' && <Action danger label="Ban event" run={decide('banevent', target)} />}
        <Action label="Allow" run={decide(type === 'event' ? 'allowevent' : 'dismissreports', target)} />
      </div>
    </li>
  );
}

export function ModerationPage(): VNode {
  const cases = useLoaded(() => read<Case[]>('listreports'), 'reports');
  const rejections = useLoaded(() => read<Rejection[]>('listrejections', 500), 'rejections');
  return (
    <>
      <div class="row">
        <p class="grow muted">A ban hides what is stored and can be undone under Lists.</p>
        <button
          type="button"
          onClick={() => {
            cases.reload();
            rejections.reload();
          }}
        >
          Refresh
        </button>
      </div>
      <Card title="Reports">
        <WhenLoaded loaded={cases}>
          {(all) => (
            <Paged rows={all} empty="No open reports. What users report from their clients (NIP-56) appears here.">
              {(rows) => (
                <ul class="cases">
                  {rows.map((item) => (
                    <ReportedItem key={item.type + item.target} item={item} decided={cases.reload} />
                  ))}
                </ul>
              )}
            </Paged>
          )}
        </WhenLoaded>
      </Card>
      <Card title="Recent rejections">
        <WhenLoaded loaded={rejections}>
          {(all) => (
            <Paged
              rows={all}
              empty="Nothing has been refused lately. To block a kind of event, add a rule under Rules."
            >
              {(rows) => <Table rows={rows} columns={REJECTION_COLUMNS} />}
            </Paged>
          )}
        </WhenLoaded>
      </Card>
    </>
  );
}
