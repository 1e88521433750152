// The last release with format 1, built from the repository's history.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from '../../../../../tools/build.mjs';

export const RELEASE = '751a007';
export const hasHistory = spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: root }).status === 0;

/** Gives the folder, which the caller removes. */
export function buildRelease(commit = RELEASE, sources = ['lib', 'scripts', 'services']) {
  const folder = mkdtempSync(join(tmpdir(), 'rookery-release-'));
  const files = [...sources, 'package.json', 'tsconfig.json'];
  execFileSync('git', ['archive', '--output', join(folder, 'source.tar'), commit, ...files], { cwd: root });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd: folder });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  const compiler = join(root, 'node_modules', 'typescript', 'bin', 'tsc');
  execFileSync(process.execPath, [compiler, '--noCheck', '--declaration', 'false'], { cwd: folder });
  return folder;
}

/** `output` collects both streams, and `exited` gives the exit code. */
export function spawnRelease(folder, command, env) {
  const child = spawn(process.execPath, [join(folder, 'dist/scripts/rookery.js'), command], { cwd: folder, env });
  const result = Object.assign(child, { output: '', exited: once(child, 'close').then(([code]) => code) });
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      result.output += text;
    });
  }
  return result;
}
