// tools/build-console.mjs makes this module from each feature's web/pages.ts.
declare module 'feature-pages' {
  export const pages: import('../../../lib/web/console-page.ts').ConsolePage[];
}
