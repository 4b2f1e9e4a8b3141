#!/bin/sh
# Runs go test with the given arguments, under the race detector if there is one.
set -eu
. "$(dirname "$0")/modules.sh"

# The detector needs cgo everywhere but on macOS, and a 64-bit machine.
race=-race
if ! why=$(go build -race runtime/race 2>&1); then
	[ "${CI:-}" != true ] || die "CI needs the race detector: $why"
	echo "notice: testing without the race detector, which needs a C compiler and a 64-bit machine" >&2
	race=
fi

TSINK_VERSITYGW=$(sh .ci/s3-server.sh)
export TSINK_VERSITYGW

# Go's test cache does not notice a change of RAPID_SEED. Vetting is left to make lint.
exec go test $race -vet=off -count=1 -timeout=30m "$@"
