#!/bin/sh
# Prints the path of the S3 server that the tests start, if it is installed. With
# the argument "install" it builds the server first if need be.
set -eu

version=1.8.0
tools=${XDG_CACHE_HOME:-$HOME/.cache}/tsink/versitygw-$version

if [ -n "${TSINK_VERSITYGW:-}" ]; then
	echo "$TSINK_VERSITYGW"
	exit
fi
if [ ! -x "$tools/versitygw" ] && [ "${1:-}" = install ]; then
	echo "Building versitygw $version into $tools, once." >&2
	# Unoptimised, as it builds far longer than it runs.
	GOWORK=off GOBIN=$tools go install -gcflags='github.com/...=-N -l -dwarf=false' -ldflags=-w "github.com/versity/versitygw/cmd/versitygw@v$version"
fi
[ ! -x "$tools/versitygw" ] || echo "$tools/versitygw"
