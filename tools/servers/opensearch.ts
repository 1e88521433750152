import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { installOpenSearch } from './opensearch-jars.ts';
import { freePort } from './ports.ts';
import { folderFor, Server, type ServerOptions, startAll } from './server.ts';

export interface OpenSearchOptions extends ServerOptions {
  /** Defaults to OPENSEARCH_VERSION in the environment, or else 2.19.6. */
  version?: string;
  /** As in Java's `-Xmx`. */
  heap?: string;
  /** Gives up peak speed for much less CPU in the first minutes. Not for benchmarks. */
  shortLived?: boolean;
  /** Node settings, as in opensearch.yml. */
  settings?: Record<string, string | number | boolean>;
}

async function isServing(port: number, nodes: number): Promise<boolean> {
  const query = `wait_for_status=yellow&wait_for_nodes=ge(${nodes})&timeout=1s&cluster_manager_timeout=1s`;
  const response = await fetch(`http://127.0.0.1:${port}/_cluster/health?${query}`, {
    signal: AbortSignal.timeout(5000),
  });
  await response.arrayBuffer();
  return response.ok;
}

async function prepareNode(options: OpenSearchOptions, nodes: number): Promise<Server> {
  const { version = process.env.OPENSEARCH_VERSION || '2.19.6', heap = '1g' } = options;
  const { java, classPath } = await installOpenSearch(version);
  const port = options.port ?? (await freePort());
  const folder = folderFor('opensearch', options);
  mkdirSync(join(folder.path, 'config'), { recursive: true });
  const settings = {
    'path.home': folder.path,
    'path.repo': join(folder.path, 'snapshots'),
    'network.host': '127.0.0.1',
    'http.port': port,
    // A laptop's disk is often past the watermarks, which would make every index read-only.
    'cluster.routing.allocation.disk.threshold_enabled': false,
    ...options.settings,
  };
  const flags = [
    `-Xms${heap}`,
    `-Xmx${heap}`,
    ...(options.shortLived ? ['-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1'] : ['-XX:+UseG1GC']),
    '-Dio.netty.noUnsafe=true',
    '-Dio.netty.noKeySetOptimization=true',
    '-Dlog4j2.disable.jmx=true',
    '-Dlog4j.shutdownHookEnabled=false',
  ];
  return new Server('http', port, folder, {
    name: `OpenSearch ${version}`,
    file: java,
    args: [...flags, '-cp', classPath, 'Launcher', ...Object.entries(settings).map((pair) => pair.join('='))],
    isReady: () => isServing(port, nodes),
  });
}

export async function startOpenSearch(options: OpenSearchOptions = {}): Promise<Server> {
  const settings = { 'discovery.type': 'single-node', 'transport.port': await freePort(), ...options.settings };
  const server = await prepareNode({ ...options, settings }, 1);
  await startAll([server]);
  return server;
}

/** Starts the nodes of one cluster. It takes three to outlive the loss of any one. */
export async function startOpenSearchCluster(
  size: number,
  options: Omit<OpenSearchOptions, 'port'> = {},
): Promise<Server[]> {
  const members: { name: string; port: number }[] = [];
  while (members.length < size) members.push({ name: `node-${members.length + 1}`, port: await freePort() });
  const servers: Server[] = [];
  for (const { name, port } of members) {
    const settings = {
      'node.name': name,
      'transport.port': port,
      'discovery.seed_hosts': members.map((member) => `127.0.0.1:${member.port}`).join(','),
      'cluster.initial_cluster_manager_nodes': members.map((member) => member.name).join(','),
      ...options.settings,
    };
    servers.push(await prepareNode({ ...options, dir: options.dir && join(options.dir, name), settings }, size));
  }
  await startAll(servers);
  return servers;
}
