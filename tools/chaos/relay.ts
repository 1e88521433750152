import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Child } from '../servers/child.ts';
import { freePort } from '../servers/ports.ts';

const ROOKERY = fileURLToPath(new URL('../../scripts/rookery.js', import.meta.url));

export type Role = 'gateway' | 'validator' | 'storage' | 'start';

export interface Worker {
  role: Role;
  /** Serves /health, and for a gateway the clients. */
  port: number;
  process: Child;
}

export async function isHealthy({ port }: Worker): Promise<boolean> {
  try {
    const response = await fetch(`http://127.0.0.1:${port}/health`, { signal: AbortSignal.timeout(6000) });
    await response.arrayBuffer();
    return response.ok;
  } catch {
    return false;
  }
}

/** The `rookery` processes of one relay, with their logs in `dir`. */
export class Relay {
  readonly workers: Worker[] = [];
  readonly dir: string;
  readonly env: NodeJS.ProcessEnv;
  private added = 0;
  private validators = 0;

  constructor(dir: string, env: NodeJS.ProcessEnv) {
    mkdirSync(dir, { recursive: true });
    this.dir = dir;
    // All clients share one address, which the rate limits would ban.
    this.env = { PATH: process.env.PATH, HOST: '127.0.0.1', RATE_LIMITS: 'off', ...env };
  }

  get gateways(): Worker[] {
    return this.workers.filter(({ role }) => role === 'gateway' || role === 'start');
  }

  get urls(): string[] {
    return this.gateways.map(({ port }) => `ws://127.0.0.1:${port}`);
  }

  /** Starts a process. `wrapper` is a command that is given the process's own to run. */
  async add(role: Role, wrapper: string[] = []): Promise<Worker> {
    // Every other validator has a cache so small that it evicts all the time.
    const cache = role === 'validator' && this.validators++ % 2 === 1 ? { CACHE_SIZE_MB: '0.05' } : {};
    const name = `${role}-${++this.added}`;
    const port = await freePort();
    const logFile = join(this.dir, `${name}.log`);
    const [file, ...args] = [...wrapper, process.execPath, ROOKERY, role];
    const variable = role === 'validator' || role === 'storage' ? 'METRICS_PORT' : 'PORT';
    let starts = 0;
    const child: Child = new Child({
      name,
      file: file as string,
      args,
      logFile,
      cwd: this.dir,
      env: { ...this.env, ...cache, [variable]: String(port) },
      async isReady() {
        const announced = child.output.split(' is ready').length - 1;
        const isNew = announced > starts;
        starts = announced;
        return isNew;
      },
    });
    const worker = { role, port, process: child };
    this.workers.push(worker);
    await child.start();
    return worker;
  }

  async remove(worker: Worker, signal: NodeJS.Signals): Promise<void> {
    this.workers.splice(this.workers.indexOf(worker), 1);
    await worker.process.stop(signal);
  }

  /** Runs a subcommand to its end. Rejects if it fails. */
  async run(command: string, env: NodeJS.ProcessEnv = {}): Promise<void> {
    const options = { cwd: this.dir, env: { ...this.env, ...env }, timeout: 60_000 };
    await promisify(execFile)(process.execPath, [ROOKERY, command], options);
  }

  async stop(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.process.stop('SIGKILL')));
  }
}
