import { accessSync, constants } from 'node:fs';
import { resolve as resolvePath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../../lib/clock.ts';
import type { Logger } from '../../../lib/log.ts';
import { Turns } from '../../../lib/shares.ts';
import type { Placement } from '../policy.ts';
import { type PluginOptions, PluginProcess, type PluginRequest } from './plugin-process.ts';
import { watchFiles } from './watch-files.ts';

const SCRIPT = /\.([cm]?[jt]s|py|pl|rb|sh|php|lua|jar)$/;
/** Long enough for the shell to say that there is no such command. */
const START_CHECK = 250;
const RESTART_PAUSE = 250;

/** The program, then any script among its arguments. Not every file, since one may be the plugin's own log. */
function filesOf(command: string): string[] {
  const words = Array.from(command.matchAll(/"([^"]*)"|'([^']*)'|\S+/g), (match) => match[1] ?? match[2] ?? match[0]);
  const program = words.find((word) => !/^\w+=/.test(word));
  return words.filter((word) => word === program || SCRIPT.test(word));
}

/** Only a plain path can be checked. Anything else is the shell's to find. */
function requireRunnable(program: string, folder: string): void {
  try {
    if (/^[\w. -]*\/[\w./ -]+$/.test(program)) accessSync(resolvePath(folder, program), constants.X_OK);
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new Error(`cannot run ${program}: ${isMissing ? `no such file in ${folder}` : 'it is not executable'}`);
  }
}

/**
 * Keeps a plugin running. One process does the work, since a plugin may keep state. Spares start only while it is
 * stuck, so that one slow event does not hold up those behind it.
 */
export class PluginPool {
  private readonly options: PluginOptions;
  private readonly placement: Placement;
  private readonly log: Logger;
  private readonly queue = new Turns<PluginRequest>();
  private processes: PluginProcess[] = [];
  private lastStartAt = 0;
  private timer?: NodeJS.Timeout;
  private unwatch?: () => void;
  private isStopped = false;

  constructor(options: PluginOptions, placement: Placement, log: Logger) {
    this.options = options;
    this.placement = placement;
    this.log = log;
  }

  async start(): Promise<void> {
    const files = filesOf(this.options.command);
    requireRunnable(files[0] ?? '', this.placement.folder);
    const paths = files.map((file) => resolvePath(this.placement.folder, file));
    this.unwatch = watchFiles(paths, () => {
      this.log.info('restarting a plugin, since its file changed');
      for (const process of this.processes.splice(0)) process.retire();
      this.dispatch();
    });
    const first = this.launch();
    await sleep(START_CHECK);
    // Where this thread was busy, the timer comes round before the news of the exit.
    await sleep(10);
    if (first.ending) throw new Error(`the plugin ${first.ending}`);
  }

  ask(id: string, line: string, sender: string, signal: AbortSignal): Promise<Record<string, unknown>> {
    return new Promise((resolve, reject) => {
      const request: PluginRequest = { id, line, sender, signal, resolve, reject };
      signal.addEventListener('abort', () => this.queue.delete(sender, request) && reject(signal.reason));
      this.queue.add(sender, request);
      this.dispatch();
    });
  }

  stop(): void {
    this.isStopped = true;
    this.unwatch?.();
    clearTimeout(this.timer);
    for (const process of this.processes.splice(0)) process.end('was stopped');
    this.dispatch();
  }

  private launch(): PluginProcess {
    const process = new PluginProcess(this.options, this.placement, this.log, (handedBack) => {
      for (const { signal, reject } of handedBack) if (signal.aborted) reject(signal.reason);
      for (const sender of new Set(handedBack.map((request) => request.sender))) {
        this.queue.addFirst(
          sender,
          handedBack.filter((request) => request.sender === sender && !request.signal.aborted),
        );
      }
      this.dispatch();
    });
    this.processes.push(process);
    this.lastStartAt = monotonicNow();
    return process;
  }

  private dispatch(): void {
    this.processes = this.processes.filter((process) => !process.ending);
    while (!this.queue.isEmpty) {
      if (this.isStopped) {
        this.queue.shift()?.reject(new Error('the plugin was stopped'));
        continue;
      }
      const process = this.processes.find((one) => one.hasRoom) ?? this.launchIfDue();
      if (!process) return;
      process.send(this.queue.shift() as PluginRequest);
    }
  }

  private launchIfDue(): PluginProcess | undefined {
    if (this.processes.length >= this.options.processes || !this.processes.every(({ isStuck }) => isStuck))
      return undefined;
    const wait = this.lastStartAt + RESTART_PAUSE - monotonicNow();
    if (wait <= 0) return this.launch();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.dispatch(), wait);
    return undefined;
  }
}
