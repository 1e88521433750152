import type { Source } from '../../lib/bus/messages.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { after, attempt, type Decision, type Eventually, isObjection, reject } from './policy.ts';

export type Judge = (event: NostrEvent, source: Source) => Eventually<Decision>;

/** The first objection decides, and later judges are not asked. */
export function all(judges: readonly Judge[]): Judge {
  function from(start: number, sofar: Decision, event: NostrEvent, source: Source): Eventually<Decision> {
    let outcome = sofar;
    for (let index = start; index < judges.length && !isObjection(outcome); index++) {
      const decision = (judges[index] as Judge)(event, source);
      if (decision instanceof Promise)
        return decision.then((late) => from(index + 1, late === 'skip' ? outcome : late, event, source));
      if (decision !== 'skip') outcome = decision;
    }
    return outcome;
  }
  return (event, source) => from(0, 'skip', event, source);
}

/** Whoever was not the cause of an earlier objection might have been accepted there, and so stays spared. */
function latestOf(earlier: Decision, later: Decision): Decision {
  if (!isObjection(later)) return earlier;
  if (!isObjection(earlier) || !earlier.spares) return later;
  return { ...later, spares: [...earlier.spares, ...(later.spares ?? [])] };
}

/** The first acceptance decides. Without one, a failure stands, since that judge might have accepted; else the last objection. */
export function any(judges: readonly Judge[]): Judge {
  return (event, source) => {
    const failures: unknown[] = [];
    const from = (index: number, sofar: Decision): Eventually<Decision> => {
      const judge = judges[index];
      if (!judge && failures.length > 0) throw failures[0];
      if (!judge) return sofar;
      const decision = attempt<Decision>(
        () => judge(event, source),
        (error) => {
          failures.push(error);
          return 'skip';
        },
      );
      return after(decision, (made) => (made === 'accept' ? made : from(index + 1, latestOf(sofar, made))));
    };
    return from(0, 'skip');
  };
}

export function not(judge: Judge): Judge {
  const objection = reject('this relay does not take such events');
  const invert = (decision: Decision): Decision =>
    decision === 'accept' ? objection : decision === 'skip' ? decision : 'accept';
  return (event, source) => after(judge(event, source), invert);
}

/** Asks `judge` only where `condition` accepts or, if `wanted` is false, only where it does not. */
export function onlyIf(condition: Judge, wanted: boolean, judge: Judge): Judge {
  return (event, source) =>
    after(condition(event, source), (met) => ((met === 'accept') === wanted ? judge(event, source) : 'skip'));
}
