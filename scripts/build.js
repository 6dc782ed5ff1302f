// Builds dist/: one file for each source file, the dashboard, and `submit` as a single file.

import { chmodSync } from 'node:fs';
import { build } from 'esbuild';

const forNode = {
  format: 'esm',
  platform: 'node',
  target: 'node20',
  outdir: 'dist',
  outbase: '.',
  logLevel: 'warning',
};

await build({
  ...forNode,
  entryPoints: ['agent', 'scheduler', 'shared', 'scripts'].map((folder) => `${folder}/**/*.ts`),
});

chmodSync('dist/scripts/cli/main.js', 0o755);

// Scripts call `submit` in loops, and loading its many small files would be a good part of its time. Errors stay outside,
// as the command's main file tells them apart by class; so does what `submit` loads only on demand.
const keepOutside = {
  name: 'keep-outside',
  setup({ onResolve }) {
    onResolve({ filter: /\/errors\.js$/ }, () => ({ path: '../../../shared/errors.js', external: true }));
    onResolve({ filter: /^\./ }, ({ path, kind }) =>
      kind === 'dynamic-import' ? { path, external: true } : null,
    );
  },
};
await build({
  ...forNode,
  entryPoints: ['scripts/cli/commands/submit.ts'],
  bundle: true,
  packages: 'external',
  plugins: [keepOutside],
});

await build({
  entryPoints: ['app.tsx', 'app.css', 'index.html', 'icon.svg'].map((file) => `scheduler/web/${file}`),
  outdir: 'dist/web',
  format: 'esm',
  bundle: true,
  minify: true,
  loader: { '.html': 'copy', '.svg': 'copy' },
  logLevel: 'warning',
});
