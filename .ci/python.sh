#!/bin/sh
# Builds, checks and measures the Python package, with tools in an environment of their own.
#
#   system   install Python on a Debian-like machine that lacks it
#   pip ...  run the environment's pip
#   wheel, lint, test [PYTEST FLAGS], bench [FLAGS]
set -eu
cd "$(dirname "$0")/.."

python=${PYTHON:-python3}
venv=${TSINK_VENV:-${XDG_CACHE_HOME:-$HOME/.cache}/tsink/python}
requirements=tsink/python/requirements-dev.txt
export PYTHONDONTWRITEBYTECODE=1 PIP_DISABLE_PIP_VERSION_CHECK=1

has_python() {
	"$python" -c 'import ensurepip, sys, venv; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

pip() {
	if [ ! -x "$venv/bin/pip" ] || [ ! -x "$venv/bin/python" ]; then
		has_python || { echo "This needs Python 3.11 or later, with venv; PYTHON names another than python3." >&2 && exit 1; }
		"$python" -m venv --clear "$venv"
	fi
	"$venv/bin/python" -m pip "$@"
}

tools() {
	cmp -s $requirements "$venv/requirements.txt" && return
	pip install --quiet --no-compile -r $requirements
	cp $requirements "$venv/requirements.txt"
}

wheel() {
	rm -f dist/tsink-*.whl
	pip wheel --quiet --no-deps --wheel-dir dist ./tsink/python
	ls dist/tsink-*.whl
}

# What is tested and measured is the wheel, not the source folder.
install() {
	tools
	wheel
	pip install --quiet --no-deps --no-index --force-reinstall dist/tsink-*.whl
	go build -o bin/python-peer ./tsink/python/internal/peer
	export TSINK_PEER="$PWD/bin/python-peer"
}

task=${1:-}
[ $# = 0 ] || shift
case $task in
system)
	has_python && exit
	sudo=
	[ "$(id -u)" = 0 ] || sudo=sudo
	$sudo apt-get update
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3 python3-venv
	;;
pip) pip "$@" ;;
wheel) wheel ;;
lint)
	tools
	"$venv/bin/ruff" check .
	"$venv/bin/ruff" format --check .
	cd tsink/python && "$venv/bin/mypy" --cache-dir ../../.cache/mypy
	;;
test)
	install
	cd tsink/python && "$venv/bin/python" -m pytest -q "$@"
	;;
bench)
	install
	"$venv/bin/python" tsink/python/benchmark.py "$TSINK_PEER" "$@"
	;;
*) echo "usage: $0 system | pip | wheel | lint | test | bench" >&2 && exit 2 ;;
esac
