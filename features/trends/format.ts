// A report as a table for people, or as JSON.
import { npubEncode } from 'nostr-tools/nip19';
import { formatTime } from '../../lib/cli/time.ts';
import { layOut, type Saving, wrap } from './table.ts';
import { clip, oneLine, snippetOf, UNSAFE } from './text.ts';
import type { Trend, TrendsReport } from './trends.ts';

const BARS = '▁▂▃▄▅▆▇█';
const NAME_WIDTH = 18;
const SNIPPET_WIDTH = 56;
const SUBJECTS = { e: 'events', t: 'hashtags', p: 'people', r: 'links' } as const;

/** What gives way in a narrow terminal, first to last. Most of an id is of no more use than its start. */
const SAVINGS: Saving[] = [
  ['TEXT', 40],
  ['ID', 9, 'atOnce'],
  ['AUTHOR', 12],
  ['LINK', 60],
  ['OVER TIME', 0],
  ['PUBKEY', 9, 'atOnce'],
  ['KIND', 0],
  ['TEXT', 20],
  ['ID', 0],
  ['PUBKEY', 0],
  ['AUTHOR', 0],
];
/** Without the events, an id is all that a row has. */
const SAVINGS_WITHOUT_EVENTS: Saving[] = [['OVER TIME', 0]];

interface Column {
  title: string;
  cellOf(trend: Trend): string | number;
}

/** Scaled to the row's own peak. Only a part with no references gets the lowest bar. */
export function sparklineOf(series: readonly number[]): string {
  const peak = Math.max(1, ...series);
  return series.map((count) => BARS[Math.ceil((count / peak) * (BARS.length - 1))]).join('');
}

function nameOf(trend: Trend, pubkey: string | undefined): string {
  return clip(trend.name ?? '', NAME_WIDTH) || (pubkey ? clip(npubEncode(pubkey), NAME_WIDTH) : '');
}

function subjectColumnsOf({ tag, eventData }: TrendsReport): Column[] {
  if (tag === 't') return [{ title: 'HASHTAG', cellOf: ({ value }) => `#${oneLine(value)}` }];
  if (tag === 'r') return [{ title: 'LINK', cellOf: ({ value }) => oneLine(value) }];
  const identity: Column = { title: tag === 'p' ? 'PUBKEY' : 'ID', cellOf: ({ value }) => oneLine(value) };
  if (!eventData) return [identity];
  if (tag === 'p') return [{ title: 'NAME', cellOf: (trend) => nameOf(trend, trend.value) }, identity];
  return [
    { title: 'KIND', cellOf: ({ event }) => event?.kind ?? '' },
    { title: 'AUTHOR', cellOf: (trend) => nameOf(trend, trend.event?.pubkey) },
    { title: 'TEXT', cellOf: ({ event }) => (event ? snippetOf(event, SNIPPET_WIDTH) : '(not stored here)') },
    identity,
  ];
}

const periodOf = ({ since, until }: TrendsReport): string => `from ${formatTime(since)} to ${formatTime(until)}`;

/** Why a report has no rows. */
export function describeEmpty(report: TrendsReport): string {
  const cause = report.referringEvents > 0 && report.targetKinds ? ` of kind ${report.targetKinds.join(', ')}` : '';
  return `No ${report.trusted ? 'trusted ' : ''}references to ${SUBJECTS[report.tag]}${cause} ${periodOf(report)}.`;
}

export function formatTable(report: TrendsReport, width = Number.POSITIVE_INFINITY): string {
  if (report.trends.length === 0) return `${wrap(describeEmpty(report), width)}\n`;
  const columns: Column[] = [
    { title: '#', cellOf: (trend) => trend.rank },
    { title: 'REFERENCES', cellOf: (trend) => trend.references },
    { title: 'AUTHORS', cellOf: (trend) => trend.authors },
    { title: 'OVER TIME', cellOf: (trend) => sparklineOf(trend.series) },
    ...subjectColumnsOf(report),
  ];
  const filled = columns.map(({ title, cellOf }) => ({ title, cells: report.trends.map(cellOf) }));
  const lines = layOut(filled, report.eventData ? SAVINGS : SAVINGS_WITHOUT_EVENTS, width);
  const events = `${report.referringEvents} referring event${report.referringEvents === 1 ? '' : 's'}`;
  const heading = `Top ${SUBJECTS[report.tag]} by ${report.trusted ? 'trusted ' : ''}${report.by} ${periodOf(report)} (${events})`;
  return `${wrap(heading, width)}\n\n${lines.join('\n')}\n`;
}

/** Events keep their exact text. What JSON would let through to a terminal is escaped too. */
export function formatJson(report: TrendsReport): string {
  const escaped = (character: string): string =>
    character === '\n' ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(report, null, 2).replace(UNSAFE, escaped)}\n`;
}
