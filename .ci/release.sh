#!/bin/sh
# Tags every module with the version in $1. It pushes nothing.
set -eu
. "$(dirname "$0")/modules.sh"

# From v2 on, Go wants the major version in each module path.
version=${1:-}
number='(0|[1-9][0-9]*)'
echo "$version" | grep -Eq "^v[01]\.$number\.$number(-[0-9A-Za-z-]+(\.[0-9A-Za-z-]+)*)?\$" ||
	die "usage: make release VERSION=v0.1.0 (major version 0 or 1)"

require_clean_tree
sh .ci/check-pins.sh
pin=$(pins)
[ "$(git rev-parse HEAD^)" = "$(git rev-parse "${pin##*-}")" ] || die "HEAD is not a pin commit; run make pin and commit"

# One transaction, so that an existing tag leaves no module half released.
for module in $modules; do
	echo "create refs/tags/$module/$version HEAD"
done | git update-ref --stdin
echo "Tagged every module with $version. Publish with: git push --tags origin main"
