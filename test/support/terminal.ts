import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { COMMAND } from './relay.ts';

export const hasTerminal = spawnSync('script', ['--version']).status === 0;

/** Runs `rookery` on a real pseudo-terminal. `screen` is all that it has shown. */
export function onTerminal(args, env, cwd) {
  const line = `exec ${[process.execPath, COMMAND, ...args].map((word) => `'${word}'`).join(' ')}`;
  const child = spawn('script', ['--quiet', '--return', '--command', line, '/dev/null'], {
    cwd,
    env: { PATH: process.env.PATH, ...env },
  });
  const terminal = {
    screen: '',
    exited: once(child, 'close').then(([code]) => code),
    async until(pattern) {
      while (!pattern.test(terminal.screen)) {
        const code = await Promise.race([once(child.stdout, 'data').then(() => undefined), terminal.exited]);
        if (code !== undefined && !pattern.test(terminal.screen)) throw new Error(`It ended with: ${terminal.screen}`);
      }
    },
    async answer(pattern, text) {
      await terminal.until(pattern);
      child.stdin.write(text);
    },
  };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    terminal.screen += text;
  });
  child.stdin.on('error', () => {});
  onTestFinished(() => child.kill('SIGKILL'));
  return terminal;
}
