#!/bin/sh
# Tidies each module as someone outside the workspace sees it, with its siblings
# required at the version in $1, by default the present pin.
set -eu
. "$(dirname "$0")/modules.sh"

pin=${1:-$(pins | tail -n 1)}
pin=${pin:-$unpinned}

# Prints the modules, each after those it imports. It reads the sources because
# go list needs the very requirements that are about to be repaired.
dependency_order() {
	find $modules -name testdata -prune -o -name '*.go' -exec \
		grep -E "^(import)?[[:space:]]*([[:alnum:]_.]+ )?\"$prefix/[^\"]*\"([[:space:]]*//.*)?\$" /dev/null {} + |
		awk -F '"' -v prefix="$prefix/" -v modules="$(echo $modules)" '
			function owner(path) {
				while (!(path in known) && sub(/\/[^\/]*$/, "", path)) {}
				return path
			}
			BEGIN {
				for (i = split(modules, list, " "); i > 0; i--) {
					known[list[i]]
					print list[i], list[i]
				}
			}
			{
				imported = owner(substr($2, length(prefix) + 1))
				if (imported in known) print imported, owner(substr($1, 1, index($1, ":") - 1))
			}' | tsort
}

# relative FROM TO prints the shortest path between two folders.
relative() {
	from=$1/ to=$2/
	while [ -n "$from" ] && [ "${from%%/*}" = "${to%%/*}" ]; do
		from=${from#*/} to=${to#*/}
	done
	up=$(echo "$from" | sed 's|[^/][^/]*|..|g')
	echo "${up:-./}${to%/}"
}

# go install refuses a module with replacements, so go.work holds a command's.
is_command() {
	case $1 in */cmd/*) return 0 ;; *) return 1 ;; esac
}

set_pin() {
	for sibling in $(requirements "$1" | cut -d ' ' -f 1); do
		go mod edit "-require=$prefix/$sibling@$pin" "$1/go.mod"
	done
}

tidy() {
	module=$1 add= drop=
	for sibling in $modules; do
		[ "$sibling" = "$module" ] || add="$add -replace=$prefix/$sibling=$(relative "$module" "$sibling")"
	done
	[ -z "$add" ] || go mod edit $add "$module/go.mod"
	set_pin "$module"
	status=0
	GOWORK=off go -C "$module" mod tidy || status=$?
	set_pin "$module" # a sibling that tidy added came in unpinned

	for sibling in $modules; do
		if is_command "$module" || ! requirements "$module" | grep -q "^$sibling "; then
			drop="$drop -dropreplace=$prefix/$sibling"
		fi
	done
	go mod edit $drop "$module/go.mod"
	[ "$status" = 0 ] || die "go mod tidy failed in $module"
}

order=$(dependency_order) || die "the modules import each other in a cycle"
for module in $order; do
	echo "tidy $module"
	tidy "$module"
done

for module in $outside; do
	echo "tidy $module"
	GOWORK=off go -C "$module" mod tidy
done

for old in $(sed -n "s|^.*\($prefix/[^ ]*\) \(v[^ ]*\) =>.*|\1@\2|p" go.work); do
	go work edit "-dropreplace=$old"
done
for module in $modules; do
	is_command "$module" || continue
	for sibling in $(requirements "$module" | cut -d ' ' -f 1); do
		go work edit "-replace=$prefix/$sibling@$pin=./$sibling"
	done
done
