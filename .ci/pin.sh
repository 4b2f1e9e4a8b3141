#!/bin/sh
# Makes every module require its siblings at the pseudo-version of HEAD.
set -eu
. "$(dirname "$0")/modules.sh"

require_clean_tree

# The base stays v0.0.0 once tags exist: a version derived from a tag does not
# resolve in a copy of the repository that lacks the tag.
time=$(TZ=UTC git show --no-patch --no-show-signature --format=%cd --date=format-local:%Y%m%d%H%M%S HEAD)
pin=v0.0.0-$time-$(git rev-parse HEAD | cut -c 1-12)

# Go picks the highest version it sees, so a lower pin would lose to the old one.
highest=$({ pins; echo "$pin"; } | sort | tail -n 1)
[ "$highest" = "$pin" ] || die "HEAD is $pin, which sorts below the present pin $highest; make a later commit"

sh .ci/tidy.sh "$pin"
echo "Pinned at $pin. Commit this change alone, and never rewrite the pinned commit."
