import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { toHex } from './format.ts';
import { useTask } from './hooks.ts';
import { Empty, Problem } from './parts.tsx';

const PAGE_SIZE = 25;

/** A button that does something, and shows why if that fails. */
export function Action({ label, run, danger }: { label: string; run(): Promise<unknown>; danger?: boolean }): VNode {
  const task = useTask();
  return (
    <>
      <button type="button" class={danger ? 'danger' : ''} disabled={task.isBusy} onClick={() => task.run(run)}>
        {label}
      </button>
      <Problem>{task.error}</Problem>
    </>
  );
}

export interface Field {
  label: string;
  hint?: string;
  type?: 'number' | 'date';
  value?: string;
  isOptional?: boolean;
}

interface FormProps {
  fields: Field[];
  button: string;
  /** Gets the fields' values in order. */
  submit(values: string[]): Promise<unknown>;
}

export function Form({ fields, button, submit }: FormProps): VNode {
  const task = useTask();
  const [isDone, setDone] = useState(false);
  return (
    <form
      class="row"
      onInput={() => setDone(false)}
      onSubmit={(event) => {
        event.preventDefault();
        const form = event.currentTarget;
        void task.run(async () => {
          await submit([...new FormData(form).values()].map((value) => String(value).trim()));
          if (fields.every(({ value }) => value === undefined)) form.reset();
          setDone(true);
        });
      }}
    >
      {fields.map(({ label, hint, type, value, isOptional }) => (
        <label key={label} class={type ? '' : 'grow'}>
          {label}
          <input
            name={label}
            type={(type ?? 'text') as 'text'}
            placeholder={hint}
            defaultValue={value}
            required={!isOptional}
            autocomplete="off"
          />
        </label>
      ))}
      <button type="submit" class="primary" disabled={task.isBusy}>
        {button}
      </button>
      {isDone && (
        <span class="good" role="status">
          Done
        </span>
      )}
      <Problem>{task.error}</Problem>
    </form>
  );
}

/** Cells by heading. The column headed '' holds buttons. */
export type Columns<Row> = Record<string, (row: Row) => ComponentChildren>;

export function Table<Row>({ rows, columns }: { rows: readonly Row[]; columns: Columns<Row> }): VNode {
  return (
    <table class="records">
      <thead>
        <tr>
          {Object.keys(columns).map((heading) => (heading ? <th key={heading}>{heading}</th> : <td key="buttons" />))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={JSON.stringify(row)}>
            {Object.entries(columns).map(([heading, cell]) => (
              <td key={heading} data-label={heading}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

interface PagedProps<Row> {
  rows: readonly Row[];
  /** What to say when there are no rows at all. */
  empty: string;
  children(rows: Row[]): ComponentChildren;
}

/** Search and paging over rows that are all in memory. */
export function Paged<Row>({ rows, empty, children }: PagedProps<Row>): VNode {
  const [{ search, page }, setView] = useState({ search: '', page: 0 });
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  const wanted = toHex(search.trim()).toLowerCase();
  const textOf = (row: unknown): string =>
    row instanceof Object ? Object.values(row).map(textOf).join(' ') : String(row);
  const found = wanted ? rows.filter((row) => textOf(row).toLowerCase().includes(wanted)) : rows;
  const lastPage = Math.max(0, Math.ceil(found.length / PAGE_SIZE) - 1);
  const shown = Math.min(page, lastPage);
  const slice = found.slice(shown * PAGE_SIZE, (shown + 1) * PAGE_SIZE);
  return (
    <>
      <div class="row">
        <input
          class="grow"
          type="search"
          aria-label="Search this list"
          placeholder="Search by text, npub or hex"
          value={search}
          onInput={(event) => setView({ search: event.currentTarget.value, page: 0 })}
        />
        <span class="muted" role="status">
          {slice.length > 0 && `${shown * PAGE_SIZE + 1}–${shown * PAGE_SIZE + slice.length} of ${found.length}`}
        </span>
        {lastPage > 0 && (
          <>
            <button type="button" disabled={shown === 0} onClick={() => setView({ search, page: shown - 1 })}>
              Previous
            </button>
            <button type="button" disabled={shown === lastPage} onClick={() => setView({ search, page: shown + 1 })}>
              Next
            </button>
          </>
        )}
      </div>
      {slice.length > 0 ? children(slice) : <Empty>Nothing here matches. Clear the search to see everything.</Empty>}
    </>
  );
}
