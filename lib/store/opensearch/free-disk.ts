import type { Connection } from './connection.ts';

const PATH = '/_nodes/data:true/stats/fs?filter_path=nodes.*.fs.total.available_in_bytes';

interface Reply {
  nodes?: Record<string, { fs: { total: { available_in_bytes: number } } }>;
}

/** The relay needs no right to the nodes' statistics, so a refusal only leaves the figure out. */
export async function leastFreeBytes(connection: Connection, deadline: number): Promise<number | undefined> {
  const { nodes = {} } = await connection.request<Reply>('GET', PATH, { deadline }).catch((): Reply => ({}));
  const free = Object.values(nodes).map(({ fs }) => fs.total.available_in_bytes);
  return free.length > 0 ? Math.min(...free) : undefined;
}
