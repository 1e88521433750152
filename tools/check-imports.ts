// Part of `npm run lint`: fails on an import that points the wrong way or closes a cycle.
import { readdirSync, readFileSync } from 'node:fs';
import { importProblems, importsOf, LAYERS } from './import-rules.ts';

const files = LAYERS.flatMap((layer) =>
  readdirSync(layer, { recursive: true, encoding: 'utf8' }).map((file) => `${layer}/${file.replaceAll('\\', '/')}`),
).filter((file) => /\.tsx?$/.test(file));
const problems = importProblems(new Map(files.map((file) => [file, importsOf(file, readFileSync(file, 'utf8'))])));

for (const problem of problems) console.error(problem);
console.error(`Checked the imports of ${files.length} files: ${problems.length} problems.`);
if (problems.length > 0) process.exitCode = 1;
