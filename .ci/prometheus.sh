#!/bin/sh
# Unpacks Debian's Prometheus server and promtool into bin/peers. Installing the package
# would start a service that listens on every address.
set -eu
cd "$(dirname "$0")/.."

mkdir -p bin/peers
peers=$PWD/bin/peers
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

apt-get download prometheus
dpkg-deb --extract prometheus_*.deb root
# Newer releases have it in a package of its own.
if [ ! -x root/usr/bin/promtool ]; then
	apt-get download promtool
	dpkg-deb --extract promtool_*.deb root
fi
cp root/usr/bin/prometheus root/usr/bin/promtool "$peers"
"$peers/prometheus" --version
