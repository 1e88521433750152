import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../lib/clock.ts';

export interface Command {
  name: string;
  file: string;
  args: string[];
  /** Its output is appended here. */
  logFile: string;
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  isReady(): Promise<boolean>;
}

const START_TIMEOUT = 180_000;

/** A process that can be stopped and started again, and that dies with this one, even after `kill -9`. */
export class Child {
  private readonly command: Command;
  private process: ChildProcess | undefined;
  private exited: Promise<unknown> = Promise.resolve();

  constructor(command: Command) {
    this.command = command;
  }

  get name(): string {
    return this.command.name;
  }

  /** Undefined unless it is running. */
  get pid(): number | undefined {
    return this.process?.pid;
  }

  get output(): string {
    return readFileSync(this.command.logFile, 'utf8');
  }

  /** Resolves when it is ready. */
  async start(): Promise<void> {
    if (!this.process) await this.spawn();
    const deadline = monotonicNow() + START_TIMEOUT;
    while (!(await this.command.isReady().catch(() => false))) {
      if (!this.process || monotonicNow() > deadline) {
        const what = this.process ? 'did not become ready' : 'exited';
        await this.stop('SIGKILL');
        throw new Error(`${this.name} ${what}. Its output ends:\n${this.output.slice(-3000)}`);
      }
      await sleep(50);
    }
  }

  signal(signal: NodeJS.Signals): void {
    this.process?.kill(signal);
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    this.signal(signal);
    this.signal('SIGCONT');
    await this.exited;
  }

  private async spawn(): Promise<void> {
    const { file, args, logFile, env, cwd } = this.command;
    const log = openSync(logFile, 'a');
    // Detached, so that Ctrl-C reaches only this process, which then stops its children in order.
    const child = spawn(file, args, { env, cwd, detached: true, stdio: ['ignore', log, log] });
    closeSync(log);
    await once(child, 'spawn').catch((error: NodeJS.ErrnoException) => {
      throw error.code === 'ENOENT' ? new Error(`${file} is not on PATH`) : error;
    });
    // The watchdog's input closes when this process ends, however it ends.
    const watchdog = spawn('sh', ['-c', `read line; kill -9 ${child.pid}`], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    watchdog.unref();
    (watchdog.stdin as Socket).unref();
    this.process = child;
    this.exited = once(child, 'exit').then(() => {
      watchdog.kill('SIGKILL');
      this.process = undefined;
    });
  }
}
