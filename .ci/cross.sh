#!/bin/sh
# Compiles the engine and the event store for the platforms that tests do not run on.
# The rest depends on Prometheus and NATS, which take minutes a platform: `make dist` covers it.
set -eu
. "$(dirname "$0")/modules.sh"

for platform in windows/amd64 darwin/arm64 linux/386; do
	echo "build $platform"
	CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build ./tsink ./tsink/events/...
done
