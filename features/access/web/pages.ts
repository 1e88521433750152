import type { ConsolePage } from '../../../lib/web/console-page.ts';
import { ListsPage } from './lists.tsx';
import { ModerationPage } from './moderation.tsx';

export const pages: ConsolePage[] = [
  { title: 'Moderation', position: 20, view: ModerationPage },
  { title: 'Lists', position: 30, view: ListsPage },
];
