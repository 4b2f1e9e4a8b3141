# Shared by the other scripts, which source it: moves to the top of the
# repository and describes the workspace.

cd "$(dirname "$0")/.."
export LC_ALL=C

prefix=github.com/tsink/tsink-go

# What Go records for a replaced module that has never been pinned.
unpinned=v0.0.0-00010101000000-000000000000

# The folder of each module, one a line. A module's path is $prefix/folder.
modules=$(go work edit -json | sed -n 's|.*"DiskPath": "\./\(.*\)".*|\1|p')

# Modules that go.work leaves out, so that nothing else takes its versions from them.
outside=benchmarks/peers

die() {
	echo "$*" >&2
	exit 1
}

[ -n "$modules" ] || die "go.work lists no modules"

# requirements FOLDER... prints "folder version" for each sibling they require.
requirements() {
	for folder; do
		awk -v prefix="$prefix/" '
			{ sub(/^require /, "") }
			index($1, prefix) == 1 && $2 ~ /^v[0-9]/ && $3 != "=>" {
				print substr($1, length(prefix) + 1), $2
			}' "$folder/go.mod"
	done | sort -u
}

# pins prints the versions at which siblings are required, oldest first.
pins() {
	requirements $modules | cut -d ' ' -f 2 | sort -u
}

require_clean_tree() {
	[ -z "$(git status --porcelain)" ] || die "the work tree has uncommitted changes; commit them first"
}
