// Bundles the web pages into dist/, from where the gateway serves them.
import { existsSync, readdirSync } from 'node:fs';
import { build } from 'esbuild';

const lists = readdirSync('features')
  .map((name) => `./features/${name}/web/pages.ts`)
  .filter(existsSync);
const contents = [
  ...lists.map((path, index) => `import { pages as pages${index} } from '${path}';`),
  `export const pages = [${lists.map((_, index) => `...pages${index}`)}];`,
].join('\n');

/** Gives the console every feature's tabs, so that it need not name the features. */
const featurePages = {
  name: 'feature-pages',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^feature-pages$/ }, ({ path }) => ({ path, namespace: 'generated' }));
    onLoad({ filter: /./, namespace: 'generated' }, () => ({ contents, resolveDir: process.cwd() }));
  },
};

await build({
  entryPoints: ['front.tsx', 'admin.tsx', 'style.css', 'logo.svg'].map((file) => `features/console/web/${file}`),
  outdir: 'dist/features/console/assets',
  tsconfig: 'tsconfig.web.json',
  plugins: [featurePages],
  loader: { '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  logLevel: 'warning',
});
