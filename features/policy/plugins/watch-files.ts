import { statSync } from 'node:fs';

const INTERVAL = 400;

function stampOf(path: string): string {
  try {
    const { ino, size, ctimeMs, mtimeMs } = statSync(path);
    return `${ino} ${size} ${ctimeMs} ${mtimeMs}`;
  } catch {
    return 'missing';
  }
}

/**
 * Calls `changed` once a change has stood for one interval, so that a half-written file is not read. It polls, since
 * change notices miss replaced links (Kubernetes), bind mounts and network disks. Returns a function that stops it.
 */
export function watchFiles(paths: readonly string[], changed: () => void): () => void {
  const stamp = (): string => paths.map(stampOf).join();
  let reported = stamp();
  let last = reported;
  const timer = setInterval(() => {
    const now = stamp();
    if (now === last && now !== reported) {
      reported = now;
      changed();
    }
    last = now;
  }, INTERVAL).unref();
  return () => clearInterval(timer);
}
