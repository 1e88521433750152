import { expect, test } from 'vitest';
import { importProblems, importsOf } from '../../tools/import-rules.ts';

const problemsOf = (...edges) =>
  importProblems(new Map(edges.map(([from, ...to]) => [from, to.map((path) => ({ path, isTypeOnly: false }))])));

test('finds static, type-only and dynamic imports, and leaves packages out', () => {
  const source = `import type { A } from '../a.ts'; import 'ws'; import './b.ts'; await import(\n'./c/d.ts');`;
  expect(importsOf('lib/x/y.ts', source)).toEqual([
    { path: 'lib/a.ts', isTypeOnly: true },
    { path: 'lib/x/b.ts', isTypeOnly: false },
    { path: 'lib/x/c/d.ts', isTypeOnly: false },
  ]);
});

test('accepts imports that point down', () => {
  const problems = problemsOf(
    ['scripts/a.ts', 'features/index.ts', 'services/gateway/a.ts', 'lib/a.ts'],
    ['features/index.ts', 'features/a/index.ts'],
    ['features/a/index.ts', 'features/a/gateway/a.ts', 'features/b/public.ts', 'lib/a.ts'],
  );
  expect(problems).toEqual([]);
});

test.each([
  ['lib/store/a.ts', 'features/a/public.ts', 'lib/ may not import features/'],
  ['services/gateway/a.ts', 'features/a/public.ts', 'services/ may not import features/'],
  ['features/a/a.ts', 'services/gateway/a.ts', 'features/ may not import services/'],
  ['features/a/a.ts', 'scripts/a.ts', 'features/ may not import scripts/'],
  ['services/gateway/a.ts', 'services/storage/a.ts', 'a service may not import another'],
  ['features/a/a.ts', 'features/b/rules.ts', 'only features/b/public.ts'],
  ['scripts/a.ts', 'features/b/index.ts', 'through their list'],
])('refuses %s importing %s', (from, to, reason) => {
  expect(problemsOf([from, to])).toEqual([expect.stringContaining(reason)]);
});

test('refuses a cycle of files, and one of folders', () => {
  expect(problemsOf(['lib/a/x.ts', 'lib/a/y.ts'], ['lib/a/y.ts', 'lib/a/x.ts'])).toEqual([
    'cycle: lib/a/x.ts -> lib/a/y.ts -> lib/a/x.ts',
  ]);
  expect(problemsOf(['lib/a/x.ts', 'lib/b/x.ts'], ['lib/b/y.ts', 'lib/a/y.ts'])).toEqual([
    'cycle: lib/a -> lib/b -> lib/a',
  ]);
});

test('lets types form a cycle within a folder, but not between two', () => {
  const mutual = (a, b) =>
    importProblems(
      new Map(
        [
          [a, b],
          [b, a],
        ].map(([from, path]) => [from, [{ path, isTypeOnly: true }]]),
      ),
    );
  expect(mutual('lib/a/x.ts', 'lib/a/y.ts')).toEqual([]);
  expect(mutual('lib/a/x.ts', 'lib/b/y.ts')).toEqual(['cycle: lib/a -> lib/b -> lib/a']);
});
