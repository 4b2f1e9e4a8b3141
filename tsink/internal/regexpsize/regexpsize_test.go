package regexpsize

import (
	"strings"
	"testing"
)

func TestRepeatsCountInFullHoweverTheyAreQuoted(t *testing.T) {
	for text, refused := range map[string]bool{
		`m{a=~"` + strings.Repeat("host-0001|", 20_000) + `"}`:                                                false,
		`m{a=~"[0-9a-f]{32}",b=~"(\\pL{1,64}\\.){1,8}",c="{"}`:                                                false,
		`m{a=~"` + strings.Repeat(".{1000}", 3000) + `"}`:                                                     true,
		strings.Repeat(`m{a=~'`+strings.Repeat(`.\x7b1000}`, 100)+`'} `, 30):                                  true,
		"# \"\nm{a=~`" + strings.Repeat(`\pL`, 15_000) + "`,b=~`" + strings.Repeat(`\pL`, 15_000) + "`} # \"": true,
	} {
		if err := new(Budget).AddQuoted(text); (err != nil) != refused {
			t.Errorf("%.60s: got %v", text, err)
		}
	}
}
