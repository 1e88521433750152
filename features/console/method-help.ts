import type { MethodHelp } from '../../lib/service/feature.ts';

export const methodHelp: MethodHelp = {
  overview: ['', "Gives each worker's health and figures."],
  trends: ['options?', 'Gives what `rookery trends` does, for the console.'],
};
