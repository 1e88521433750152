const ORIGIN = performance.timeOrigin;

/**
 * Milliseconds on a clock that is never stepped, for deadlines and durations. The threads of a process share it. It
 * starts at the process's Unix time, so 0 is long ago. Another process's value needs `PeerClocks`.
 */
export function monotonicNow(): number {
  return Math.floor(ORIGIN + performance.now());
}

/** Unix time in milliseconds, which can jump either way. Only for a date that is stored, shown or in an event. */
export function wallClockNow(): number {
  return Date.now();
}
