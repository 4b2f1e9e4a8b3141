package registry

import (
	"strings"
	"testing"
)

func TestEveryByteOfALabelCounts(t *testing.T) {
	x := inMemory().NewResolver()
	for n := 1; n <= 40; n++ {
		text := strings.Repeat("a", n)
		s := resolve(t, x, identity("m", text, text, "z", "1"), 0)
		for at := range n {
			other := text[:at] + "b" + text[at+1:]
			for l, want := range map[Label]bool{{text, text}: true, {other, text}: false, {text, other}: false, {text[:at], text[at:] + text}: false} {
				if s.is("m", []Label{l, {"z", "1"}}) != want || s.is("m", []Label{{"z", "1"}, l}) != want {
					t.Fatalf("%v against %v: want %v", s.Identity(nil), l, want)
				}
				if same := hashSeries("m", []Label{l}) == hashSeries("m", []Label{{text, text}}); same != want {
					t.Fatalf("the hash of %v does not tell it from %q", l, text)
				}
			}
			if validText(text[:at]+"\x80"+text[at+1:]) || !validText(text[:at]+"é"+text[at:]) {
				t.Fatalf("byte %d of %d is not checked as UTF-8", at, n)
			}
		}
	}
}

func TestRepeatedLabelsShareMemoryEvenAfterManyNewOnes(t *testing.T) {
	const values = 10_000
	x, seen := inMemory().NewResolver(), map[*pair]bool{}
	for i := range 6 * values {
		s := resolve(t, x, identity(string(rune('a'+i/values)), "pod", string(rune(0x100+i%values))), 0)
		if i >= 4*values {
			seen[s.pairs[1]] = true
		}
	}
	if len(seen) > values*11/10 {
		t.Fatalf("%d copies of %d labels", len(seen), values)
	}
}
