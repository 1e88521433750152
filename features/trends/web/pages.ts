import type { ConsolePage } from '../../../lib/web/console-page.ts';
import { TrendsPage } from './trends.tsx';

export const pages: ConsolePage[] = [{ title: 'Trends', position: 50, view: TrendsPage }];
