import type { VNode } from 'preact';

/** A tab of the console. A feature exports its own as `pages` from web/pages.ts, where the build finds them. */
export interface ConsolePage {
  title: string;
  /** Tabs are shown from the lowest to the highest. */
  position: number;
  /** `section` is what follows the title in the address, as in `#lists/members`. */
  view(props: { section?: string }): VNode;
}
