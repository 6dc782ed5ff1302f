#!/bin/sh
# npm's `prepare`: builds what the package ships.
set -eu

# For `npm install --global git+URL`, npm prepares its temporary clone with a second install, which wrongly inherits
# --global. That gives the clone no dependencies, and puts a link to it in place of the package that is being installed.
# So install them here, and put a real directory back.
installed=${npm_config_global_prefix:-}/lib/node_modules/wattline
mend=
if [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ "$(readlink -f "$installed")" = "$(pwd -P)" ]; then
  mend=yes
  rm "$installed"
  mkdir -p "$installed"
fi
locally() { npm "$@" --global=false --location=project --prefix="$PWD" --ignore-scripts --no-audit --no-fund; }
[ -x node_modules/.bin/esbuild ] || locally ci --include=dev

node scripts/build.js
node_modules/.bin/tsc -p tsconfig.types.json

if [ -n "$mend" ]; then
  rm -rf "$installed/node_modules"
  cp package.json package-lock.json "$installed"
  (cd "$installed" && locally ci --omit=dev)
fi
