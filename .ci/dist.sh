#!/bin/sh
# Builds a static archive of the command for each GOOS/GOARCH given, and their checksums.
set -eu
. "$(dirname "$0")/modules.sh"

version=${VERSION:-$(git describe --match 'tsink/cmd/tsink/v*' --tags --always --dirty | sed 's|.*/||')}
[ -n "$version" ] || die "there is no git history to take a version from; set VERSION"
time=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
trap 'exit 130' INT TERM
mkdir -p dist
rm -f dist/tsink_*.tar.gz dist/tsink_*.zip dist/SHA256SUMS
for tool in archive notices; do
	go build -o "$stage/$tool" .ci/pack/$tool/main.go
done

export CGO_ENABLED=0 GOOS GOARCH
for platform; do
	GOOS=${platform%/*} GOARCH=${platform#*/}
	name=tsink_${version}_${GOOS}_$GOARCH
	echo "build $name"
	mkdir "$stage/$name"
	go build -trimpath -ldflags "-s -w -X main.release=$version" -o "$stage/$name/" ./tsink/cmd/tsink
	cp -R LICENSE README.md docs "$stage/$name"
	"$stage/notices" ./tsink/cmd/tsink "$stage/$name/NOTICES"
	[ "$GOOS" = windows ] && format=zip || format=tar.gz
	"$stage/archive" "$stage/$name" "$time" "dist/$name.$format"
	rm -r "${stage:?}/$name"
done

cd dist
if command -v sha256sum >/dev/null; then sum=sha256sum; else sum='shasum -a 256'; fi
$sum tsink_* >SHA256SUMS
cat SHA256SUMS
