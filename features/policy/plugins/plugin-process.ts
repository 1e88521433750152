import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import type { Logger } from '../../../lib/log.ts';
import { isObject } from '../../../lib/nostr/event.ts';
import type { Placement } from '../policy.ts';
import { readLines } from './lines.ts';

export interface PluginRequest {
  id: string;
  line: string;
  /** Senders take turns. */
  sender: string;
  signal: AbortSignal;
  resolve(answer: Record<string, unknown>): void;
  reject(error: Error): void;
}

export interface PluginOptions {
  command: string;
  processes: number;
  /** How many events may be sent before the first of them is answered. */
  pipeline: number;
}

/** A plugin may have to compile itself before its first answer. */
const START_ALLOWANCE = 30_000;
const KILL_DELAY = 1000;

/** One running plugin. Only the oldest event in hand is blamed for a stall or a crash; the rest are handed back. */
export class PluginProcess {
  /** Why it ended. */
  ending?: string;
  /** The oldest event has had a quarter of its time. */
  isStuck = false;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly pipeline: number;
  private readonly timeout: number;
  private readonly log: Logger;
  private readonly changed: (handedBack: PluginRequest[]) => void;
  /** An event that was handed back stays listed, since its answer may still come. */
  private readonly inHand: { request: PluginRequest; isHandedBack: boolean }[] = [];
  private timer?: NodeJS.Timeout;
  private hasAnswered = false;
  private isRetiring = false;
  private lastError = '';

  /** `changed` is called when the process answers, gets stuck or ends. */
  constructor(
    { command, pipeline }: PluginOptions,
    { folder, timeout, environment }: Placement,
    log: Logger,
    changed: (handedBack: PluginRequest[]) => void,
  ) {
    this.pipeline = pipeline;
    this.timeout = timeout;
    this.log = log;
    this.changed = changed;
    // A group of its own, so that ending it also ends what the shell started.
    this.child = spawn(command, {
      shell: true,
      cwd: folder,
      env: environment(),
      detached: process.platform !== 'win32',
    });
    this.child.on('error', (error) => this.end(`could not start: ${error.message}`));
    this.child.on('close', (code, signal) => this.end(`exited with ${signal ?? `status ${code}`}${this.lastError}`));
    // A child of the plugin could hold its pipes open, and `close` would never come.
    this.child.on('exit', () => this.signal('SIGKILL'));
    this.child.stdin.on('error', () => {});
    readLines(this.child.stdout, (line) => this.hear(line));
    readLines(this.child.stderr, (line) => {
      this.lastError = `: ${line.slice(0, 200)}`;
      log.info({ output: line.slice(0, 2000) }, 'a plugin wrote to stderr');
    });
  }

  get hasRoom(): boolean {
    return !this.ending && !this.isStuck && this.inHand.length < (this.hasAnswered ? this.pipeline : 1);
  }

  send(request: PluginRequest): void {
    if (this.inHand.push({ request, isHandedBack: false }) === 1) this.timeOldest();
    this.child.stdin.write(`${request.line}\n`);
  }

  /** Ends it once it has answered the events in hand. */
  retire(): void {
    this.isRetiring = true;
    if (this.inHand.length === 0) this.end('was replaced');
  }

  end(cause: string): void {
    if (this.ending) return;
    this.ending = cause;
    clearTimeout(this.timer);
    const [oldest] = this.inHand;
    if (oldest && !oldest.isHandedBack) oldest.request.reject(new Error(`the plugin ${cause}`));
    this.child.stdin.destroy();
    if (this.child.exitCode === null && this.child.signalCode === null) {
      this.signal('SIGTERM');
      const killer = setTimeout(() => this.signal('SIGKILL'), KILL_DELAY).unref();
      this.child.once('exit', () => clearTimeout(killer));
    }
    this.handBack();
  }

  private timeOldest(): void {
    clearTimeout(this.timer);
    this.isStuck = false;
    this.lastError = '';
    if (this.inHand.length === 0) return;
    const allowed = this.timeout + (this.hasAnswered ? 0 : START_ALLOWANCE);
    this.timer = setTimeout(() => {
      this.isStuck = true;
      this.timer = setTimeout(() => this.end(`did not answer in ${allowed} ms`), allowed - this.timeout / 4);
      this.handBack();
    }, this.timeout / 4);
  }

  private handBack(): void {
    const behind = this.inHand.slice(1).filter(({ isHandedBack }) => !isHandedBack);
    for (const entry of behind) entry.isHandedBack = true;
    this.changed(behind.map(({ request }) => request));
  }

  private signal(name: NodeJS.Signals): void {
    try {
      if (this.child.pid) process.kill(process.platform === 'win32' ? this.child.pid : -this.child.pid, name);
    } catch {
      // It has gone already.
    }
  }

  private hear(line: string): void {
    let answer: unknown;
    try {
      answer = JSON.parse(line);
    } catch {
      // Handled with the other lines that are no answer.
    }
    if (this.ending) return;
    if (this.inHand.length === 0 || !isObject(answer)) {
      this.log.warn({ output: line.slice(0, 200) }, 'a plugin wrote a line that is no answer');
      return;
    }
    const { id } = answer;
    const index = this.inHand.findIndex(({ request }) => request.id === id);
    if (index < 0) {
      this.end("answered with another event's id");
      return;
    }
    this.hasAnswered = true;
    this.inHand.splice(index, 1)[0]?.request.resolve(answer);
    if (index === 0) this.timeOldest();
    if (this.isRetiring && this.inHand.length === 0) this.end('was replaced');
    else this.changed([]);
  }
}
