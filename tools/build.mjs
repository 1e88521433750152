// Compiles the source into dist/. Plain JavaScript, because it runs before anything is compiled.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
const stampFile = join(root, 'dist', '.sources');
const sourceFolders = ['lib', 'services', 'features', 'scripts', 'tools', 'bench'];

// The image is built without bench/.
function describeSources() {
  return sourceFolders
    .filter((folder) => existsSync(join(root, folder)))
    .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((file) => join(folder, file)))
    .map((file) => `${file} ${statSync(join(root, file)).mtimeMs}`)
    .join('\n');
}

export function isBuilt() {
  return existsSync(stampFile) && readFileSync(stampFile, 'utf8') === describeSources();
}

export function build() {
  const sources = describeSources();
  const run = (...args) => execFileSync(process.execPath, args, { cwd: root, stdio: ['ignore', 2, 2] });
  // Types are checked by `npm run lint`; a start should not wait for that.
  run(join('node_modules', 'typescript', 'bin', 'tsc'), '--noCheck');
  run(join('tools', 'build-console.mjs'));
  chmodSync(join(root, 'dist', 'scripts', 'rookery.js'), 0o755);
  writeFileSync(stampFile, sources);
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) build();
