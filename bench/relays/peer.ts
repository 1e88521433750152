import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from '../../tools/servers/child.ts';
import { freePort } from '../../tools/servers/ports.ts';
import { acceptsConnections, type Contender, type Relay, secondsTaken } from './relay.ts';

/** Shell commands, which get PORT and DATA_DIR in their environment. */
export interface PeerCommands {
  serve: string;
  /** Reads JSONL from its input. */
  import?: string;
}

async function createPeer(name: string, commands: PeerCommands, folder: string): Promise<Relay> {
  const port = await freePort();
  const url = `ws://127.0.0.1:${port}`;
  const dataDir = join(folder, 'data');
  const logFile = join(folder, 'relay.log');
  mkdirSync(dataDir, { recursive: true });
  const env = { ...process.env, PORT: String(port), DATA_DIR: dataDir };
  const args = ['-c', `exec ${commands.serve}`];
  const child = new Child({ name, file: 'sh', args, env, logFile, isReady: () => acceptsConnections(url) });

  const runImport = async (command: string, file: string): Promise<void> => {
    const [input, log] = [openSync(file, 'r'), openSync(logFile, 'a')];
    const [code] = await once(spawn('sh', ['-c', command], { env, stdio: [input, log, log] }), 'exit');
    closeSync(input);
    closeSync(log);
    if (code !== 0) throw new Error(`${name}'s import failed. Its output ends:\n${child.output.slice(-1000)}`);
  };
  const importCommand = commands.import;
  return {
    url,
    dataDir,
    start: () => child.start(),
    stop: () => child.stop(),
    restart: () => child.stop().then(() => child.start()),
    processes: () => ({ relay: child.pid ? [child.pid] : [] }),
    import: importCommand ? (file) => secondsTaken(() => runImport(importCommand, file)) : undefined,
  };
}

export function peer(name: string, commands: PeerCommands): Contender {
  return { name, isReference: true, create: (folder) => createPeer(name, commands, folder) };
}
