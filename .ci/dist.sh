#!/bin/sh
# Builds a static archive of the command for each GOOS/GOARCH given, and their checksums.
set -eu
. "$(dirname "$0")/modules.sh"

version=${VERSION:-$(git describe --match 'tsink/cmd/tsink/v*' --tags --always --dirty | sed 's|.*/||')}
[ -n "$version" ] || die "there is no git history to take a version from; set VERSION"
case $* in *windows/*) command -v zip >/dev/null || die "the archives for Windows need zip" ;; esac

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p dist
dist=$PWD/dist
rm -f dist/tsink_*.tar.gz dist/tsink_*.zip dist/SHA256SUMS

for platform; do
	name=tsink_${version}_${platform%/*}_${platform#*/}
	echo "build $name"
	mkdir "$stage/$name"
	CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} \
		go build -trimpath -ldflags "-s -w -X main.release=$version" -o "$stage/$name/" ./tsink/cmd/tsink
	cp -R LICENSE README.md docs "$stage/$name"
	case $platform in
	windows/*) (cd "$stage" && zip -qr "$dist/$name.zip" "$name") ;;
	*) tar -czf "$dist/$name.tar.gz" -C "$stage" "$name" ;;
	esac
done

cd dist
if command -v sha256sum >/dev/null; then sum=sha256sum; else sum='shasum -a 256'; fi
$sum tsink_* >SHA256SUMS
cat SHA256SUMS
