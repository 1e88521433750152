import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { read } from '../../../lib/web/api.ts';
import { Chart } from '../../../lib/web/chart.tsx';
import { type Columns, Paged, Table } from '../../../lib/web/controls.tsx';
import { encodeKey, formatNumber, shorten } from '../../../lib/web/format.ts';
import { useLoaded } from '../../../lib/web/hooks.ts';
import { Card, Key, WhenLoaded } from '../../../lib/web/parts.tsx';
import { formatCsv } from '../csv.ts';
import { clip, snippetOf } from '../text.ts';
import type { Trend, TrendsReport } from '../trends.ts';

const CHOICES = {
  tag: { label: 'What', options: { e: 'Events', t: 'Hashtags', p: 'People', r: 'Links' } },
  duration: {
    label: 'Period',
    options: { '1h': 'Last hour', '6h': 'Last 6 hours', '24h': 'Last 24 hours', '7d': 'Last 7 days' },
  },
  by: { label: 'Ranked by', options: { references: 'References', authors: 'Distinct authors' } },
};
const CHARTED = 5;

function describe({ tag }: TrendsReport, { value, event, name }: Trend, width: number): string {
  if (tag === 't') return clip(`#${value}`, width);
  if (tag === 'r') return clip(value, width);
  if (tag === 'p') return clip(name ?? shorten(encodeKey('npub', value)), width);
  return (event && snippetOf(event, width)) || shorten(encodeKey('note', value));
}

function Sparkline({ series }: Trend): VNode {
  const peak = Math.max(1, ...series);
  const bars = series.map((count, index) => `M${index * 6 + 2} 20v-${1 + (count / peak) * 19}`);
  return (
    <svg
      class="sparkline"
      width={series.length * 6}
      height={20}
      role="img"
      aria-label={`Over the period: ${series.join(', ')}`}
    >
      <path d={bars.join('')} />
    </svg>
  );
}

function download(report: TrendsReport): void {
  const link = document.createElement('a');
  // The byte-order mark tells a spreadsheet that this is UTF-8.
  link.href = URL.createObjectURL(new Blob(['\ufeff', formatCsv(report)], { type: 'text/csv' }));
  link.download = `trends-${new Date(report.until * 1000).toISOString().slice(0, 10)}.csv`;
  link.click();
  setTimeout(URL.revokeObjectURL, 10_000, link.href);
}

function Report({ report }: { report: TrendsReport }): VNode {
  const { trends, since, until, tag } = report;
  const steps = trends[0]?.series ?? [];
  const columns: Columns<Trend> = {
    Rank: ({ rank }) => rank,
    Subject: (trend) => <bdi>{describe(report, trend, 140)}</bdi>,
    ...(tag === 'e' && {
      Author: ({ event, name }) =>
        name ? <bdi>{clip(name, 30)}</bdi> : event && <Key type="npub" hex={event.pubkey} />,
    }),
    References: ({ references }) => formatNumber(references),
    Authors: ({ authors }) => formatNumber(authors),
    'Over time': (trend) => <Sparkline {...trend} />,
  };
  return (
    <>
      {trends.length > 0 && (
        <Card title="References to the leaders over the period">
          <Chart
            times={steps.map((_, index) => since + ((index + 0.5) * (until - since)) / steps.length)}
            series={trends
              .slice(0, CHARTED)
              .map((trend) => [`${trend.rank}. ${describe(report, trend, 28)}`, trend.series])}
          />
        </Card>
      )}
      <Card title="Ranking">
        <Paged rows={trends} empty="Nothing was referred to in this period. Choose a longer one.">
          {(rows) => <Table rows={rows} columns={columns} />}
        </Paged>
      </Card>
    </>
  );
}

export function TrendsPage(): VNode {
  const [options, setOptions] = useState<Record<string, string>>({ tag: 'e', duration: '24h', by: 'references' });
  const trends = useLoaded(() => read<TrendsReport>('trends', options), JSON.stringify(options));
  return (
    <>
      <div class="row">
        {Object.entries(CHOICES).map(([name, { label, options: choices }]) => (
          <label key={name}>
            {label}
            <select
              value={options[name]}
              onChange={(event) => setOptions({ ...options, [name]: event.currentTarget.value })}
            >
              {Object.entries(choices).map(([value, text]) => (
                <option key={value} value={value}>
                  {text}
                </option>
              ))}
            </select>
          </label>
        ))}
        <button
          type="button"
          class="last"
          disabled={!trends.value}
          onClick={() => trends.value && download(trends.value)}
        >
          Download CSV
        </button>
      </div>
      <WhenLoaded loaded={trends}>{(report) => <Report report={report} />}</WhenLoaded>
    </>
  );
}
