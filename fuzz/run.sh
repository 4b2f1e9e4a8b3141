#!/bin/sh
# Runs every fuzz target whose name matches $2 for the time $1, and lists those that
# failed. Go keeps a failing input under testdata/fuzz, where it becomes a seed.
set -eu
cd "$(dirname "$0")"
failed=
for package in storage text wire; do
	for target in $(go test -list "^Fuzz.*(${2:-})" "./$package" | grep '^Fuzz'); do
		echo "== $package $target"
		go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" -fuzzminimizetime 2s "./$package" || failed="$failed $target"
	done
done
[ -z "$failed" ] || {
	echo "failed:$failed" >&2
	exit 1
}
