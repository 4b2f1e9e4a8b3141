// Package promname makes names that PromQL takes without quotes.
package promname

import "strings"

// Clean replaces all but ASCII letters and digits by underscores, and puts one before a
// leading digit.
func Clean(name string) string {
	if name != "" && isDigit(rune(name[0])) {
		name = "_" + name
	}
	return strings.Map(func(r rune) rune {
		if isDigit(r) || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' {
			return r
		}
		return '_'
	}, name)
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }
