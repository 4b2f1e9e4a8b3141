package table

import "strings"

// Guard puts an apostrophe before text that a spreadsheet would run as a
// formula, and before text that begins with one, so that Unguard is exact.
// Plain signed numbers are harmless and stay as they are.
func Guard(s string) string {
	if needsGuard(s) {
		return "'" + s
	}
	return s
}

// Unguard undoes Guard.
func Unguard(s string) string {
	if rest, ok := strings.CutPrefix(s, "'"); ok && needsGuard(rest) {
		return rest
	}
	return s
}

func needsGuard(s string) bool {
	if s != "" && strings.IndexByte("'\t\r\n", s[0]) >= 0 {
		return true
	}
	for _, first := range strings.TrimSpace(s) {
		return strings.ContainsRune("=+-@＝＋－＠", first) && !plainNumber(s)
	}
	return false
}

// AppendCell appends s, in quotes if a reader could otherwise split or trim it,
// whichever of the usual separators it expects.
func AppendCell(dst []byte, s string) []byte {
	if !strings.ContainsAny(s, "\",;\t\r\n") && strings.TrimSpace(s) == s {
		return append(dst, s...)
	}
	dst = append(dst, '"')
	dst = append(dst, strings.ReplaceAll(s, `"`, `""`)...)
	return append(dst, '"')
}
