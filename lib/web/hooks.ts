import { useCallback, useEffect, useState } from 'preact/hooks';
import { messageOf } from './format.ts';

export interface Loaded<T> {
  value?: T;
  error?: string;
  reload(): void;
}

/** Loads again when `key` changes, and every `interval` milliseconds while the page is visible. */
export function useLoaded<T>(load: () => Promise<T>, key: string, interval?: number): Loaded<T> {
  const [state, setState] = useState<{ key: string; value?: T; error?: string }>({ key });
  const [round, setRound] = useState(0);
  const reload = useCallback(() => setRound((count) => count + 1), []);
  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    const run = async (): Promise<void> => {
      if (!document.hidden || timer === undefined) {
        await load().then(
          (value) => isCurrent && setState({ key, value }),
          (error) => isCurrent && setState((old) => ({ ...(old.key === key && old), key, error: messageOf(error) })),
        );
      }
      if (isCurrent && interval) timer = window.setTimeout(run, interval);
    };
    void run();
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [key, round]);
  return { ...(state.key === key && state), reload };
}

export interface Task {
  isBusy: boolean;
  error?: string;
  run(work: () => Promise<unknown>): Promise<void>;
}

export function useTask(): Task {
  const [state, setState] = useState<Omit<Task, 'run'>>({ isBusy: false });
  return {
    ...state,
    async run(work) {
      setState({ isBusy: true });
      await work().then(
        () => setState({ isBusy: false }),
        (error) => setState({ isBusy: false, error: messageOf(error) }),
      );
    },
  };
}
