#!/bin/sh
# Compiles the engine and the event store for the platforms that tests do not run on.
# The rest depends on Prometheus and NATS, which take minutes a platform: `make dist` covers it.
set -eu
. "$(dirname "$0")/modules.sh"

for platform in windows/amd64 darwin/arm64 linux/386; do
	echo "build $platform"
	CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build ./tsink ./tsink/events/...
done

# arm64 fuses a product with a sum and rounds once, so it would store or answer other bits.
listing=$(CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build -gcflags=-S ./codec/... ./tsink/internal/aggregate 2>&1)
if printf '%s\n' "$listing" | grep -E 'FN?M(ADD|SUB)[DS]' | grep -v internal/shapes/; then
	die "these multiply and add in one step on arm64; put the product in float64(...)"
fi
