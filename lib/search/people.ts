// Orders profiles by followers, which a store counts when it is asked.

/** Of each tier, this many of the newest profiles are ordered by followers. The rest come after them, newest first. */
export const RANKED_PROFILES = { byName: 250, top: 1000 } as const;

/** Most followers first. `followers` has a count for each profile, and profiles with equal counts keep their order. */
export function byFollowers<Profile>(profiles: readonly Profile[], followers: readonly number[]): Profile[] {
  return [...profiles.keys()]
    .sort((a, b) => (followers[b] as number) - (followers[a] as number))
    .map((place) => profiles[place] as Profile);
}
