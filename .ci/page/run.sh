#!/bin/sh
# Checks the page of tsink/server/internal/web.
#   run.sh install   gets Node.js, Chromium and the npm packages
#   run.sh lint      runs ESLint on all JavaScript, and tsc on the page's own
#   run.sh test      runs its tests, in Chromium against bin/tsink
# The packages are kept here because one of them ships Go files, which must be in no module.
set -eu
cd "$(dirname "$0")/../.."
tools=.ci/page

has_node() { node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)' 2>/dev/null && command -v npm >/dev/null; }
find_browser() {
	for name in "${CHROMIUM:-chromium}" chromium-browser google-chrome; do
		command -v "$name" && return
	done
}

# need WHAT ends the run for want of a tool, which only CI may not lack.
need() {
	echo "notice: skipping the page's checks, which need $1 (make page-tools)" >&2
	[ "${CI:-}" != true ] || exit 1
	exit 0
}

case ${1:-} in
install)
	packages=
	has_node || packages="nodejs npm"
	find_browser >/dev/null || packages="$packages chromium fonts-dejavu-core"
	if [ -n "$packages" ]; then
		sudo=
		[ "$(id -u)" = 0 ] || sudo=sudo
		$sudo apt-get update
		$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $packages
	fi
	has_node || { echo "the page's checks need Node.js 20 or later on PATH" >&2 && exit 1; }
	npm ci --prefix $tools --ignore-scripts --no-audit --no-fund
	;;
lint | test)
	has_node || need "Node.js 20"
	[ -d $tools/node_modules ] || need "their npm packages"
	if [ "$1" = lint ]; then
		$tools/node_modules/.bin/eslint --config $tools/eslint.config.js --max-warnings 0 tsink/server/internal/web $tools/eslint.config.js
		exec $tools/node_modules/.bin/tsc --project $tools
	fi
	CHROMIUM=$(find_browser) || need Chromium
	if [ -z "${PAGE_SERVER:-}" ]; then
		make build
		PAGE_SERVER=$PWD/bin/tsink
	fi
	export CHROMIUM PAGE_SERVER NODE_PATH="$PWD/$tools/node_modules"
	exec node --test --test-reporter=spec tsink/server/internal/web/test/*.test.js
	;;
*)
	echo "usage: $0 install|lint|test" >&2
	exit 2
	;;
esac
