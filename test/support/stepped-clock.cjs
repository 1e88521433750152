// For `node --require`: moves the wall clock by the seconds that the file in CLOCK_STEPS gives for this role.
const { readFileSync } = require('node:fs');

function now() {
  const steps = JSON.parse(readFileSync(process.env.CLOCK_STEPS, 'utf8'));
  return TrueDate.now() + 1000 * (steps[process.argv[2]] ?? steps.all ?? 0);
}

const TrueDate = Date;
globalThis.Date = new Proxy(TrueDate, {
  get: (target, name) => (name === 'now' ? now : target[name]),
  construct: (target, given) => new target(...(given.length > 0 ? given : [now()])),
});
