// Part of `npm run lint`: fails on an import that points the wrong way or closes a cycle, and on `Date.now()`.
import { readdirSync, readFileSync } from 'node:fs';
import { importProblems, importsOf, LAYERS } from './import-rules.ts';

const files = LAYERS.flatMap((layer) =>
  readdirSync(layer, { recursive: true, encoding: 'utf8' }).map((file) => `${layer}/${file.replaceAll('\\', '/')}`),
).filter((file) => /\.tsx?$/.test(file));
const sources = files.map((file) => [file, readFileSync(file, 'utf8')] as const);
const problems = importProblems(new Map(sources.map(([file, source]) => [file, importsOf(file, source)])));
for (const [file, source] of sources) {
  if (file === 'lib/clock.ts' || file.includes('/web/') || !/\bDate\.now\b/.test(source)) continue;
  problems.push(`${file}: use monotonicNow() or wallClockNow() from lib/clock.ts instead of Date.now()`);
}

for (const problem of problems) console.error(problem);
console.error(`Checked the imports of ${files.length} files: ${problems.length} problems.`);
if (problems.length > 0) process.exitCode = 1;
