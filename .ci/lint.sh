#!/bin/sh
# Runs every check on every module, and fails at the end if any did.
set -eu
. "$(dirname "$0")/modules.sh"

version=2.15.0
tools=${XDG_CACHE_HOME:-$HOME/.cache}/tsink/golangci-lint-$version

linter=
for candidate in "${GOLANGCI_LINT:-golangci-lint}" "$tools/golangci-lint"; do
	if "$candidate" version 2>/dev/null | grep -q "version v\{0,1\}$version "; then
		linter=$candidate
		break
	fi
done
if [ -z "$linter" ]; then
	echo "Building golangci-lint $version into $tools, once." >&2
	GOWORK=off GOBIN=$tools go install -ldflags=-w "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
	linter=$tools/golangci-lint
fi

# CI's own programs, which are in no module.
programs=$(echo .ci/install/*/main.go .ci/pack/*/main.go)

failed=
unformatted=$("$(go env GOROOT)/bin/gofmt" -s -l $modules $programs | sort -u)
if [ -n "$unformatted" ]; then
	printf 'Run gofmt -s -w on:\n%s\n' "$unformatted"
	failed=" gofmt"
fi
go vet work || failed="$failed vet"
# In one run, the dependencies that modules share are analysed once.
"$linter" run $(printf './%s/... ' $modules) || failed="$failed golangci-lint"
for module in $outside; do
	(cd "$module" && export GOWORK=off && go vet ./... && "$linter" run ./...) || failed="$failed $module"
done
for program in $programs; do
	go vet "$program" && "$linter" run "$program" || failed="$failed $program"
done
[ -z "$failed" ] || die "lint failed:$failed"
