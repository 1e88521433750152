// What a trends run is asked, checked once for the command and for the validator's procedure.
import { MAX_KIND } from '../../lib/nostr/kinds.ts';
import { quote, Refusal } from '../../lib/nostr/refusal.ts';
import { parseWindow, type TimeWindow } from './window.ts';

export const MAX_TRENDS_LIMIT = 10_000;
export const TAGS = ['e', 't', 'p', 'r'] as const;
const MEASURES = ['references', 'authors'] as const;

/** As typed on a command line or in a form. */
export interface TrendsInput {
  duration?: string;
  since?: string | number;
  until?: string | number;
  limit?: string | number;
  /** A list, or text such as `1,6,7`. */
  sourceKinds?: string | readonly (string | number)[];
  targetKinds?: string | readonly (string | number)[];
  by?: string;
  tag?: string;
  eventData?: boolean;
}

export interface TrendsRequest extends TimeWindow {
  limit: number;
  sourceKinds?: number[];
  targetKinds?: number[];
  by: (typeof MEASURES)[number];
  /** `e` stands for all references to events: `e`, `q` and `a` tags. */
  tag: (typeof TAGS)[number];
  /** Whether rows carry the event and its author's name. */
  eventData: boolean;
}

export function parseChoice<T extends string>(name: string, value: unknown, choices: readonly T[]): T {
  const choice = choices.find((known) => known === String(value).trim().toLowerCase());
  if (choice) return choice;
  throw new Refusal('invalid', `${name} must be one of ${choices.join(', ')}, not ${quote(String(value))}`);
}

function parseInteger(name: string, value: string | number, min: number, max: number): number {
  const text = String(value).trim();
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new Refusal('invalid', `${name} must be a whole number from ${min} to ${max}, not ${quote(text)}`);
}

function parseKinds(name: string, value: TrendsInput['sourceKinds']): number[] | undefined {
  if (value === undefined) return undefined;
  const items = String(value).match(/[^\s,]+/g) ?? [''];
  return [...new Set(items.map((item) => parseInteger(name, item, 0, MAX_KIND)))];
}

/** Throws an `invalid:` Refusal that names what is wrong. */
export function parseTrendsRequest(input: TrendsInput, now: number): TrendsRequest {
  const request: TrendsRequest = {
    ...parseWindow(input, now),
    limit: parseInteger('limit', input.limit ?? 100, 1, MAX_TRENDS_LIMIT),
    sourceKinds: parseKinds('each source kind', input.sourceKinds),
    targetKinds: parseKinds('each target kind', input.targetKinds),
    by: parseChoice('by', input.by ?? 'references', MEASURES),
    tag: parseChoice('tag', input.tag ?? 'e', TAGS),
    eventData: input.eventData !== false,
  };
  if (request.targetKinds && request.tag !== 'e') {
    throw new Refusal('invalid', `target kinds apply to events, so they cannot go with tag ${request.tag}`);
  }
  return request;
}
