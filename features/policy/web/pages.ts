import type { ConsolePage } from '../../../lib/web/console-page.ts';
import { RulesPage } from './rules.tsx';

export const pages: ConsolePage[] = [{ title: 'Rules', position: 40, view: RulesPage }];
