#!/bin/sh
# Runs the harness without the race detector, under which its exhaustive sweeps are
# skipped. Arguments go to the tests. It prints the counts, and any failure.
set -eu
cd "$(dirname "$0")"
log=$(mktemp)
trap 'rm -f "$log"' EXIT
status=0
go test -count=1 -timeout=0 -v . "$@" >"$log" 2>&1 || status=$?
go test -count=1 ./events >>"$log" 2>&1 || status=$?
if [ "$status" = 0 ]; then
	grep -E 'distinct crash states|operations struck|[0-9] flips|lives of|^ok' "$log"
else
	grep -Ev '^=== |^ *--- (PASS|SKIP)' "$log"
fi
exit "$status"
