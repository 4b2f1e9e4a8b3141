#!/bin/sh
# Runs three nodes on loopback, in a temporary folder, until Ctrl-C.
set -eu
tsink=${1:?usage: demo.sh PATH-TO-TSINK}
dir=$(mktemp -d)
pids=
trap 'kill $pids 2>/dev/null || true; wait; rm -rf "$dir"' EXIT
trap 'exit 0' INT TERM

for i in 1 2 3; do
	"$tsink" serve -d "$dir/n$i" --listen "127.0.0.1:920$i" --enable-admin-api --log-level warn \
		--cluster-node "n$i" --cluster-listen "127.0.0.1:622$i" \
		--cluster-peers 127.0.0.1:6221,127.0.0.1:6222,127.0.0.1:6223 2>"$dir/n$i.log" &
	pids="$pids $!"
done

until "$tsink" cluster status --url 127.0.0.1:9201 2>/dev/null | grep -q '^healthy'; do
	for pid in $pids; do
		kill -0 "$pid" 2>/dev/null || { tail -n 3 "$dir"/*.log >&2; exit 1; }
	done
	sleep 1
done
"$tsink" cluster status --url 127.0.0.1:9201

cat <<END

Three nodes (processes$pids) are storing their own metrics in $dir. Try:
  http://127.0.0.1:9201, :9202 or :9203 in a browser
  curl -d 'temp,room=a value=21.5' http://127.0.0.1:9201/write
  $tsink query --url 127.0.0.1:9202 temp
  kill -9 ${pids##* }; $tsink cluster status --url 127.0.0.1:9201
Ctrl-C stops them and removes the folder.
END
wait
