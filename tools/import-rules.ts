// The direction in which the source may import.
import { posix } from 'node:path';

export interface Import {
  /** From the project's root. */
  path: string;
  isTypeOnly: boolean;
}

const MAY_IMPORT: Record<string, readonly string[]> = {
  lib: ['lib'],
  services: ['lib', 'services'],
  features: ['lib', 'features'],
  scripts: ['lib', 'services', 'features', 'scripts'],
};

export const LAYERS: readonly string[] = Object.keys(MAY_IMPORT);

/** Static imports, dynamic ones and re-exports, but no packages. */
export function importsOf(file: string, source: string): Import[] {
  const found = source.matchAll(/\b(?:((?:import|export) type [^;']*)from|from|import)\s*\(?\s*'(\.[^']+)'/g);
  return [...found].map(([, type, path = '']) => ({
    path: posix.join(posix.dirname(file), path),
    isTypeOnly: Boolean(type),
  }));
}

/** A service, a feature or a folder of lib/. A file that is in no such folder stands alone. */
function unitOf(file: string): string {
  return file.split('/').slice(0, 2).join('/');
}

function objectionTo(from: string, to: string): string | undefined {
  const [layer = '', target = ''] = [from, to].map((file) => file.split('/')[0]);
  if (!MAY_IMPORT[layer]?.includes(target)) return `${layer}/ may not import ${target}/`;
  if (unitOf(from) === unitOf(to)) return undefined;
  if (layer === 'services' && target === 'services') return 'a service may not import another';
  if (target !== 'features') return undefined;
  if (layer === 'scripts')
    return to === 'features/index.ts' ? undefined : 'scripts/ reaches features through their list';
  const offered = `${unitOf(to)}/${from === 'features/index.ts' ? 'index.ts' : 'public.ts'}`;
  return to === offered ? undefined : `it may import only ${offered}`;
}

function cyclesIn(graph: ReadonlyMap<string, readonly string[]>): string[] {
  const cycles: string[] = [];
  const finished = new Set<string>();
  const visit = (node: string, path: string[]): void => {
    if (path.includes(node)) cycles.push(`cycle: ${[...path.slice(path.indexOf(node)), node].join(' -> ')}`);
    if (path.includes(node) || finished.has(node)) return;
    for (const next of new Set(graph.get(node))) visit(next, [...path, node]);
    finished.add(node);
  };
  for (const node of graph.keys()) visit(node, []);
  return cycles;
}

/**
 * One line for each import that points the wrong way, and for each cycle of files or of folders. Two files of one
 * folder may name each other's types, as a connection and its queries do, since that loads nothing.
 */
export function importProblems(graph: ReadonlyMap<string, readonly Import[]>): string[] {
  const problems: string[] = [];
  const files = new Map<string, string[]>();
  const units = new Map<string, string[]>();
  for (const [from, imports] of graph) {
    for (const { path: to, isTypeOnly } of imports) {
      const objection = objectionTo(from, to);
      if (objection) problems.push(`${from} imports ${to}: ${objection}`);
      if (!isTypeOnly) files.set(from, [...(files.get(from) ?? []), to]);
      if (unitOf(from) !== unitOf(to)) units.set(unitOf(from), [...(units.get(unitOf(from)) ?? []), unitOf(to)]);
    }
  }
  return [...new Set([...problems, ...cyclesIn(files), ...cyclesIn(units)])];
}
