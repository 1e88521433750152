import { loadEnvironment } from '../../lib/config/config.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { messageOf, type Placement } from './policy.ts';
import type { PolicyFile } from './policy-file.ts';
import type { LeafSpec, RuleSpec } from './rule-spec.ts';

interface Running {
  start?(): Promise<void>;
  stop?(): void;
}

/** The running policies of one worker, by `LeafSpec.key`, across reloads. */
export class RunningSet<T extends Running> {
  private readonly leaving = new Map<T, NodeJS.Timeout>();
  private current = new Map<string, { item: T; timeout: number }>();

  /**
   * Starts what is new and keeps what is unchanged. What is left over is stopped once the events that it has in hand
   * have had their time. If anything fails to start, this throws a UsageError and nothing has changed.
   */
  async replace(
    file: PolicyFile,
    rules: RuleSpec[],
    create: (leaf: LeafSpec, placement: Placement) => T,
  ): Promise<(leaf: LeafSpec) => T> {
    const next: typeof this.current = new Map();
    const problems = await Promise.all(
      rules.map(async ({ body, timeout, line }) => {
        if (!('type' in body)) return [];
        try {
          const kept = this.current.get(body.key)?.item;
          const item =
            kept ?? create(body, { key: body.key, folder: file.folder, timeout, environment: loadEnvironment });
          next.set(body.key, { item, timeout });
          if (!kept) await item.start?.();
          return [];
        } catch (error) {
          return `${file.name}: line ${line}: ${body.type}: ${messageOf(error)}`;
        }
      }),
    );
    if (problems.flat().length > 0) {
      for (const [key, { item }] of next) if (!this.current.has(key)) item.stop?.();
      throw new UsageError(problems.flat().join('\n'));
    }
    for (const [key, { item, timeout }] of this.current) {
      if (!next.has(key)) this.leaving.set(item, setTimeout(() => this.release(item), 2 * timeout).unref());
    }
    this.current = next;
    return (leaf) => next.get(leaf.key)?.item as T;
  }

  stop(): void {
    for (const item of [...this.leaving.keys(), ...Array.from(this.current.values(), ({ item }) => item)])
      this.release(item);
    this.current = new Map();
  }

  private release(item: T): void {
    clearTimeout(this.leaving.get(item));
    this.leaving.delete(item);
    item.stop?.();
  }
}
