// Imports nothing from Node, so a page can use it too.
import { oneLine, snippetOf } from './text.ts';
import type { Trend, TrendsReport } from './trends.ts';

type Cell = string | number | undefined;

const VALUE_NAMES = { e: 'id', t: 'hashtag', p: 'pubkey', r: 'url' } as const;
const SNIPPET_WIDTH = 280;

/** A spreadsheet runs a cell that starts with one of these. Some also start a cell at each semicolon. */
const FORMULA_START = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;

export function csvCell(cell: Cell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const text = oneLine(cell).replace(FORMULA_START, "$1'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** RFC 4180, with a header even where there are no rows. */
export function formatCsv(report: TrendsReport): string {
  const columns: Record<string, (trend: Trend) => Cell> = {
    rank: (trend) => trend.rank,
    [VALUE_NAMES[report.tag]]: (trend) => trend.value,
    references: (trend) => trend.references,
    authors: (trend) => trend.authors,
    series: (trend) => trend.series.join(' '),
  };
  if (report.eventData && report.tag === 'e') {
    columns.kind = ({ event }) => event?.kind;
    columns.created_at = ({ event }) => event && new Date(event.created_at * 1000).toISOString().replace('.000', '');
    columns.pubkey = ({ event }) => event?.pubkey;
  }
  if (report.eventData && (report.tag === 'e' || report.tag === 'p')) {
    columns.name = (trend) => trend.name;
    columns.snippet = ({ event }) => event && snippetOf(event, SNIPPET_WIDTH);
  }
  const rows = report.trends.map((trend) => Object.values(columns).map((cellOf) => csvCell(cellOf(trend))));
  return [Object.keys(columns), ...rows].map((row) => `${row.join(',')}\r\n`).join('');
}
