#!/bin/sh
# Checks that someone who fetches one module at HEAD gets today's siblings.
set -eu
. "$(dirname "$0")/modules.sh"

[ "$(git rev-parse --is-shallow-repository)" = false ] || die "this check needs the full history: git fetch --unshallow"

set -- $(pins)
[ $# -le 1 ] || die "siblings are required at several versions ($*); run make pin"
pin=${1:-$unpinned}
[ "$pin" != "$unpinned" ] || die "the modules are not pinned; run make pin"
commit=${pin##*-}
git merge-base --is-ancestor "$commit" HEAD 2>/dev/null || die "the pinned commit $commit is not an ancestor of HEAD; run make pin"

stale=
for sibling in $(requirements $modules | cut -d ' ' -f 1); do
	set -- "$sibling" ':!*/go.mod' ':!*/go.sum' ':!*_test.go' ':!*/testdata/*' ':!*.md'
	for nested in $modules; do
		case $nested in "$sibling"/*) set -- "$@" ":!$nested" ;; esac
	done
	git diff --quiet "$commit" HEAD -- "$@" || stale="$stale $sibling"
done
[ -z "$stale" ] || die "changed since the pinned commit $commit:$stale; run make pin"
echo "The pin $pin is current."
