import type { ConsolePage } from '../../../lib/web/console-page.ts';
import { OverviewPage } from './overview.tsx';

export const pages: ConsolePage[] = [{ title: 'Overview', position: 10, view: OverviewPage }];
