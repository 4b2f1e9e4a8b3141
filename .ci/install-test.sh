#!/bin/sh
# Installs what is committed the ways that users do: outside the checkout, from a git URL.
# The arguments pick among the parts: library command python.
set -eu
. "$(dirname "$0")/modules.sh"

checkout=$PWD
scratch=$(mktemp -d)
repo=$scratch/repo
server=
trap '[ -z "$server" ] || kill "$server" 2>/dev/null; rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM

# Set before anything can look a module up, so that nothing asks the network for ours.
export GOPRIVATE=$prefix GIT_CONFIG_COUNT=1
export GIT_CONFIG_KEY_0="url.file://$repo.insteadOf" GIT_CONFIG_VALUE_0="https://$prefix"

commit() {
	git -C "$repo" add -A
	git -C "$repo" -c user.name=tsink -c user.email=tsink@localhost -c commit.gpgsign=false commit -q --allow-empty -m "$1"
}

# The clone has HEAD as its main, with a current pin whether or not the checkout has one.
publish() {
	git -c advice.detachedHead=false clone -q --no-tags "$checkout" "$repo"
	if [ "$(git rev-parse --is-shallow-repository)" = true ]; then # Go cannot fetch from it
		rm -rf "$repo/.git"
		git init -q "$repo"
		commit "Start a history"
	fi
	git -C "$repo" checkout -q -B main
	if ! sh "$repo/.ci/check-pins.sh"; then
		echo "== pin, in a copy"
		commit "Be later than the pin"
		sh "$repo/.ci/pin.sh" >"$scratch/pin.log" 2>&1 || die "$(cat "$scratch/pin.log")"
		commit "Pin"
	fi
}

# Prometheus and what comes with it, NATS, S3 and the other clouds, and the command's needs.
heavy='prometheus|nats-io|aws|minio|azure|cloud\.google|k8s\.io|grpc|protobuf|opentelemetry|spf13|/tiering/s3'

# program NAME MODULE FORBIDDEN builds and runs .ci/install/NAME as a new module.
program() {
	echo "== go get $2"
	cp -R "$checkout/.ci/install/$1" "$scratch/$1"
	cd "$scratch/$1"
	go mod init "example.com/$1" 2>/dev/null
	go get "$prefix/$2@main"
	go build -o program .
	./program
	go list -m all >graph
	! grep -iE "$3" graph || die "the module graph of $2 holds the above"
	echo "$(($(wc -l <graph) - 1)) modules in its graph"
}

install_library() {
	program store tsink "$heavy|$prefix/tsink/"
	above="$prefix/(tsink|tiering|compaction|segfmt|registry|chunkbuf)|roaring"
	program codec codec "$heavy|$above|$prefix/wal"
	program wal wal "$heavy|$above|$prefix/codec"
}

# go install takes versions from the command's go.mod; make build, the highest in the workspace.
# Where they differ, users get code that the tests did not run, and Go's cache does not serve.
warn_of_drift() {
	go -C "$repo" list -deps -f '{{with .Module}}{{.Path}} {{.Version}}{{end}}' ./tsink/cmd/tsink | sort -u |
		awk -v ours="$prefix/" '
			NR == FNR { if ($2 ~ /^v/) required[$1] = $2; next }
			index($1, ours) != 1 && $1 in required && required[$1] != $2 {
				print "warning: the command requires " $1 " " required[$1] ", but the workspace builds " $2
			}' "$repo/tsink/cmd/tsink/go.mod" - >&2
}

install_command() {
	echo "== go install"
	warn_of_drift
	cd "$scratch"
	GOBIN=$scratch/bin go install "$prefix/tsink/cmd/tsink@main"
	bin/tsink version
	mkfifo log
	bin/tsink serve -d data --listen 127.0.0.1:0 2>log &
	server=$!
	exec 3<log
	url=
	while [ -z "$url" ] && read -r line <&3; do
		echo "$line"
		case $line in "tsink: serving on "*) url=${line##* } ;; esac
	done
	[ -n "$url" ] || die "the server did not start"
	"${PYTHON:-python3}" "$checkout/.ci/install/page.py" "$url"
	kill "$server"
	cat <&3
	wait "$server" || die "the server did not stop cleanly"
	server=
}

# environment NAME PIP-ARGUMENTS... installs into a new environment and runs the package there.
environment() {
	target=$scratch/$1
	shift
	"${PYTHON:-python3}" -m venv --without-pip "$target"
	sh "$checkout/.ci/python.sh" pip --python "$target/bin/python" install --quiet "$@"
	(cd "$target" && env -i PATH=/nonexistent bin/python -I "$checkout/.ci/install/use_package.py")
}

install_python() {
	echo "== the wheel, without Go"
	sh "$repo/.ci/python.sh" wheel
	environment from-wheel --no-index "$repo"/dist/tsink-*.whl
	echo "== pip install from git"
	environment from-git --no-cache-dir "git+file://$repo@main#subdirectory=tsink/python"
}

publish
[ $# != 0 ] || set -- library command python
for part; do
	"install_$part"
done
echo "Installed: $*."
