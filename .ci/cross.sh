#!/bin/sh
# Compiles every package for the platforms that tests do not run on.
set -eu
. "$(dirname "$0")/modules.sh"

for platform in windows/amd64 darwin/arm64 linux/386; do
	echo "build $platform"
	CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build work
done
