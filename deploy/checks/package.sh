#!/usr/bin/env bash
# Installs Rookery outside the checkout, from a tarball and from a git URL (so: from HEAD), and checks that each serves.
# The install scripts run as they do for users. With ccache on PATH, they reuse what `npm ci` compiled.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export JOBS=max npm_config_audit=false npm_config_fund=false npm_config_prefer_offline=true

echo 'From a tarball, globally'
(cd "$root" && npm pack --silent --pack-destination "$work")
npm install --global --prefix "$work/global" "$work"/rookery-*.tgz
node "$root/deploy/checks/serves.mjs" "$work/global/bin/rookery" start
for file in deploy/Caddyfile deploy/rookery.service docs/getting-started.md; do test -f "$work/global/lib/node_modules/rookery/$file"; done
(mkdir "$work/first" && cd "$work/first" && "$work/global/bin/rookery" init --type community && "$work/global/bin/rookery" policy check)

echo 'From a git URL, into a project'
mkdir "$work/project"
cd "$work/project"
echo '{ "private": true }' > package.json
npm install "git+file://$root"
node "$root/deploy/checks/serves.mjs" "$work/project/node_modules/.bin/rookery" start
node --input-type=module --eval "await import('rookery')"

echo "A policy module against the package's types"
cat > policy.mts <<'END'
import type { PolicyModuleFactory } from 'rookery';
const policy: PolicyModuleFactory<{ kind: number }> = ({ kind }) => ({
  call: (event) => ['OK', event.id, event.kind !== kind, ''],
  // @ts-expect-error: an event has no such field
  withhold: (event) => event.missing,
});
export default policy;
END
"$root/node_modules/.bin/tsc" --noEmit --strict --module nodenext policy.mts
