// The vocabulary in which settings are declared.
import { homedir } from 'node:os';
import { z } from 'zod';
import { toPubkey } from '../nostr/names.ts';

export interface Setting<T> {
  about: string;
  /** Completes "expected …" in an error, and is the type shown in the reference. */
  expected: string;
  schema: z.ZodType<T, string>;
  /** The text used when the variable is unset or empty. Without one the value is undefined. */
  fallback?: string;
  /** Shown in place of a fallback that depends on the machine. */
  fallbackLabel?: string;
  /** Never logged, and never quoted in an error. */
  secret?: boolean;
}

export interface Section {
  title: string;
  settings: Record<string, Setting<unknown>>;
}

/** The parsed values of a section. A feature adds its own to `Config` with `declare module`. */
export type Values<S extends Section> = {
  readonly [Name in keyof S['settings']]: S['settings'][Name] extends Setting<infer T> ? T : never;
};

export interface ValueType<T> {
  expected: string;
  schema: z.ZodType<T, string>;
}

type Extras = Pick<Setting<unknown>, 'fallbackLabel' | 'secret'>;

export function setting<T>(type: ValueType<T>, fallback: string | number, about: string, extras?: Extras): Setting<T> {
  return { ...type, about, fallback: String(fallback), ...extras };
}

export function optional<T>(type: ValueType<T>, about: string, extras?: Extras): Setting<T | undefined> {
  return { ...type, about, ...extras };
}

/** A type from a function that returns undefined, or throws, for a bad value. */
export function parsed<T>(expected: string, parse: (text: string) => T | undefined): ValueType<T> {
  const schema = z.string().transform((text, context) => {
    try {
      const value = parse(text);
      if (value !== undefined) return value;
    } catch {
      // Reported below, in the setting's own words.
    }
    context.addIssue(expected);
    return z.NEVER;
  });
  return { expected, schema };
}

export const text: ValueType<string> = { expected: 'text', schema: z.string() };
/** Only a shell expands `~`, and `.env` does not pass through one. */
export const path = parsed('a path', (value) => value.replace(/^~(?=$|[/\\])/, () => homedir()));
export const flag: ValueType<boolean> = { expected: 'true or false', schema: z.stringbool() };

export function integer(min: number, max?: number): ValueType<number> {
  const bounds = z
    .int()
    .min(min)
    .max(max ?? Number.MAX_SAFE_INTEGER);
  return {
    expected: max === undefined ? `an integer, ${min} or more` : `an integer from ${min} to ${max}`,
    schema: z.string().regex(/^\d+$/).transform(Number).pipe(bounds),
  };
}

export function oneOf<const T extends string>(...values: [T, ...T[]]): ValueType<T> {
  return { expected: `one of ${values.join(', ')}`, schema: z.string().toLowerCase().pipe(z.enum(values)) };
}

export function url(...schemes: string[]): ValueType<string> {
  return parsed(`a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`, (value) => {
    const { protocol, hostname } = new URL(value);
    return schemes.includes(protocol.slice(0, -1)) && hostname !== '' ? value : undefined;
  });
}

export const pubkey: ValueType<string> = parsed('a public key in hex or npub form', toPubkey);

export function listOf<T>(item: ValueType<T>): ValueType<T[]> {
  return {
    expected: `a comma-separated list, each ${item.expected}`,
    schema: z
      .string()
      .transform((value) => value.split(/[\s,]+/).filter((part) => part !== ''))
      .pipe(z.array(item.schema)),
  };
}
