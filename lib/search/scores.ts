// The sort modes. Scores are doubles: a float cannot tell two `hot` scores minutes apart.
import type { Tally } from './engagement.ts';
import type { SortMode } from './query.ts';

/** `sort:rising` lists only events with `created_at >= now - RISING_WINDOW`, with or without engagers. */
export const RISING_WINDOW = 48 * 3600;

/** Orders as engagers × 0.5^(age in days) does at any moment, so it can be stored. Above 0 with any engager. */
export function hotScore(engagers: number, createdAt: number): number {
  return engagers === 0 ? 0 : 1 + Math.log2(engagers) + createdAt / 86400;
}

/** Engagers an hour, with an age of at least six minutes. */
export function risingScore(engagers: number, createdAt: number, now: number): number {
  return (engagers * 3600) / Math.max(now - createdAt, 360);
}

/** `sort:controversial` lists only events where this is above 0. */
export function controversialScore(up: number, down: number): number {
  // One root of a whole number, so that equal scores are equal doubles.
  return Math.sqrt(Math.min(up, down) ** 2 * (up + down));
}

/** Undefined where the mode does not list the event. 0 where it has no engagers. */
export function scoreOf(sort: SortMode, tally: Tally, createdAt: number, now: number): number | undefined {
  switch (sort) {
    case 'top':
      return tally.engagers;
    case 'hot':
      return hotScore(tally.hot, createdAt);
    case 'rising':
      return createdAt >= now - RISING_WINDOW ? risingScore(tally.rising, createdAt, now) : undefined;
    case 'zaps':
      return tally.zapped;
    case 'controversial':
      return controversialScore(tally.up, tally.down) || undefined;
  }
}

export interface Ranked {
  score: number;
  created_at: number;
  id: string;
}

/** Highest score first, then newest, then lowest id. For relevance, the score is minus the tier. */
export function compareRanked(a: Ranked, b: Ranked): number {
  return b.score - a.score || b.created_at - a.created_at || (a.id < b.id ? -1 : a.id > b.id ? 1 : 0);
}
