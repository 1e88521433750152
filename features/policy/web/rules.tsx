import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { read, signed } from '../../../lib/web/api.ts';
import { Action, type Columns, Paged, Table } from '../../../lib/web/controls.tsx';
import { useLoaded, useTask } from '../../../lib/web/hooks.ts';
import { Card, Note, Problem, Time, WhenLoaded } from '../../../lib/web/parts.tsx';

interface Rule {
  id: string;
  name: string;
  expression: string;
  enabled: boolean;
  created_at: number;
}

type Check = { valid: true } | { valid: false; error: string; position: number };
type Preview = { scanned: number; matched: number; events: NostrEvent[] };

const TYPING_PAUSE = 350;
const SHOWN_MATCHES = 10;

async function tryOut(expression: string): Promise<Preview | Extract<Check, { valid: false }>> {
  const check = await read<Check>('checkrule', expression);
  return check.valid ? read<Preview>('previewrule', expression) : check;
}

function Trial({ expression }: { expression: string }): VNode {
  const trial = useLoaded(() => tryOut(expression), expression);
  return (
    <WhenLoaded loaded={trial}>
      {(result) =>
        'error' in result ? (
          <div class="problem" role="alert">
            <pre>
              {expression.slice(0, result.position)}
              <mark>{expression[result.position] ?? ' '}</mark>
              {expression.slice(result.position + 1)}
            </pre>
            At character {result.position + 1}: {result.error}
          </div>
        ) : (
          <>
            <p role="status">
              <b>
                This rule would block {result.matched} of the {result.scanned} newest events.
              </b>
            </p>
            {result.events.slice(0, SHOWN_MATCHES).map((event) => (
              <Note key={event.id} event={event} />
            ))}
          </>
        )
      }
    </WhenLoaded>
  );
}

function NewRule({ added }: { added(): void }): VNode {
  const [expression, setExpression] = useState('');
  const [name, setName] = useState('');
  const [tried, setTried] = useState('');
  const task = useTask();
  useEffect(() => {
    const timer = setTimeout(setTried, TYPING_PAUSE, expression);
    return () => clearTimeout(timer);
  }, [expression]);

  async function add(): Promise<void> {
    await signed('addrule', expression, name.trim());
    setExpression('');
    setName('');
    added();
  }

  return (
    <Card title="New rule">
      <form
        class="stack"
        onSubmit={(event) => {
          event.preventDefault();
          void task.run(add);
        }}
      >
        <label>
          Block events where
          <textarea
            required
            spellcheck={false}
            rows={2}
            placeholder={'kind == 1 AND content matches ".*spam.*"'}
            value={expression}
            onInput={(event) => setExpression(event.currentTarget.value)}
          />
        </label>
        <div class="row">
          <label class="grow">
            Name
            <input
              value={name}
              placeholder="shown with what it rejects"
              onInput={(event) => setName(event.currentTarget.value)}
            />
          </label>
          <button type="submit" class="primary" disabled={task.isBusy}>
            Add rule
          </button>
        </div>
        <Problem>{task.error}</Problem>
      </form>
      {tried.trim() && expression ? (
        <Trial expression={tried} />
      ) : (
        <p class="muted">
          Type a rule to see what it would block. Fields: id, pubkey, npub, kind, created_at, content, content_length,
          tag[x], tag[x].count, tag[x].value, referenced_created_at. Tests: == != &lt; &lt;= &gt; &gt;= contains
          starts_with ends_with matches in not_in exists. Join them with AND, OR, NOT and parentheses.
        </p>
      )}
    </Card>
  );
}

export function RulesPage(): VNode {
  const rules = useLoaded(() => read<Rule[]>('listrules'), 'rules');
  const columns: Columns<Rule> = {
    Name: ({ name }) => <bdi>{name}</bdi>,
    'Blocks events where': ({ expression }) => <code>{expression}</code>,
    State: ({ enabled }) => <span class={enabled ? 'good' : 'muted'}>{enabled ? 'On' : 'Off'}</span>,
    Added: ({ created_at }) => <Time at={created_at} />,
    '': ({ id, enabled }) => (
      <>
        <Action
          label={enabled ? 'Switch off' : 'Switch on'}
          run={() => signed('enablerule', id, !enabled).then(rules.reload)}
        />{' '}
        <Action danger label="Remove" run={() => signed('removerule', id).then(rules.reload)} />
      </>
    ),
  };
  return (
    <>
      <Card title="Rules">
        <p class="muted">These are kept in the store, and apply to new events beside the policy file.</p>
        <WhenLoaded loaded={rules}>
          {(all) => (
            <Paged rows={all} empty="No rules yet. Write the first one below.">
              {(rows) => <Table rows={rows} columns={columns} />}
            </Paged>
          )}
        </WhenLoaded>
      </Card>
      <NewRule added={rules.reload} />
    </>
  );
}
