import type { VNode } from 'preact';
import { read } from '../../../lib/web/api.ts';
import { Chart } from '../../../lib/web/chart.tsx';
import { type Columns, Table } from '../../../lib/web/controls.tsx';
import { formatBytes, formatNumber } from '../../../lib/web/format.ts';
import { useLoaded } from '../../../lib/web/hooks.ts';
import { Card, Empty, WhenLoaded } from '../../../lib/web/parts.tsx';
import type { Overview, Sample, WorkerStatus } from '../shapes.ts';

const REFRESH_INTERVAL = 2000;

const sum = (tally: Record<string, number>, ...keys: string[]): number =>
  (keys.length > 0 ? keys.map((key) => tally[key] ?? 0) : Object.values(tally)).reduce(
    (total, value) => total + value,
    0,
  );

const CHARTS: Record<string, Record<string, (sample: Sample) => number | null>> = {
  'Events per second': {
    accepted: ({ events }) => sum(events, 'stored', 'ephemeral', 'handled'),
    'already known': ({ events }) => sum(events, 'duplicate', 'superseded', 'deleted'),
    refused: ({ events }) => sum(events, 'invalid', 'blocked', 'restricted', 'auth-required', 'pow', 'unsupported'),
    failed: ({ events }) => sum(events, 'error'),
    'rate-limited': ({ events }) => sum(events, 'rate-limited'),
  },
  'Queries per second': {
    answered: ({ queries }) => sum(queries, 'ok'),
    refused: ({ queries }) => sum(queries) - sum(queries, 'ok', 'error'),
    failed: ({ queries }) => sum(queries, 'error'),
  },
  Connections: { connections: (sample) => sample.connections, subscriptions: (sample) => sample.subscriptions },
  'Latency at p95, ms': { events: (sample) => sample.eventLatency, queries: (sample) => sample.queryLatency },
  'Queue age, ms': {
    'to validate': ({ queueAges }) => queueAges.events * 1000,
    'to store': ({ queueAges }) => queueAges.verified * 1000,
    queries: ({ queueAges }) => queueAges.queries * 1000,
  },
};

const WORKER_COLUMNS: Columns<WorkerStatus> = {
  Worker: ({ name }) => name,
  Host: ({ host }) => host,
  Busy: ({ load }) => (
    <span>
      <meter value={load} high={0.85} optimum={0} /> {Math.round(load * 100)}%
    </span>
  ),
  'Process memory': ({ memory }) => formatBytes(memory),
  'Last heartbeat': ({ silentFor, isAlive }) => (
    <span class={isAlive ? 'good' : 'bad'}>
      {isAlive ? '' : 'Silent: '}
      {formatNumber(silentFor)} s ago
    </span>
  ),
};

function StoreCard({ store, mode }: Overview): VNode {
  const facts = store && {
    Mode: mode,
    Engine: store.engine,
    Events: formatNumber(store.events),
    Size: formatBytes(store.bytes),
  };
  return (
    <Card title="Store">
      <p class={facts ? 'good' : 'bad'}>
        {facts ? 'Answering' : 'Not answering. See /health and the log for the cause.'}
      </p>
      <dl>
        {Object.entries(facts ?? {}).map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </Card>
  );
}

function Dashboard(overview: Overview): VNode {
  const { bottleneck, samples, workers } = overview;
  const times = samples.map((sample) => sample.at);
  return (
    <>
      <p class={bottleneck.role ? 'verdict strained' : 'verdict'}>
        <b>{bottleneck.finding}</b>{' '}
        {bottleneck.advice.split('`').map((part, index) => (index % 2 ? <code key={part}>{part}</code> : part))}
      </p>
      <div class="grid">
        {Object.entries(CHARTS).map(([title, lines]) => (
          <Card key={title} title={title}>
            {samples.length < 2 ? (
              <Empty>The first points arrive in a few seconds.</Empty>
            ) : (
              <Chart times={times} series={Object.entries(lines).map(([label, pick]) => [label, samples.map(pick)])} />
            )}
          </Card>
        ))}
        <StoreCard {...overview} />
      </div>
      <Card title="Gateways and workers">
        <Table rows={workers} columns={WORKER_COLUMNS} />
      </Card>
    </>
  );
}

export function OverviewPage(): VNode {
  const overview = useLoaded(() => read<Overview>('overview'), 'overview', REFRESH_INTERVAL);
  // Old figures would show a healthy relay just when it is not.
  const current = overview.error ? { ...overview, value: undefined } : overview;
  return <WhenLoaded loaded={current}>{(value) => <Dashboard {...value} />}</WhenLoaded>;
}
