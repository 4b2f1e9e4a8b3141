package graphite

import (
	"fmt"
	"testing"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
)

func read(t *testing.T, text string, keepNames bool) (b ingest.Batch) {
	if err := Read([]byte(text), Options{Scale: ingest.Scale{Precision: tsink.Millisecond}, Now: 7, KeepNames: keepNames}, &b); err != nil {
		t.Fatal(err)
	}
	return b
}

func TestPathsTagsAndTimesAreRead(t *testing.T) {
	for line, want := range map[string]string{
		"a.b-c 1.5 10":           "[{a_b_c [] 10000 1.5}]",
		" 1st\t-2  10.25 \r\n":   "[{_1st [] 10250 -2}]",
		"a;x.y=1;z=p=q nan -1\n": "[{a [{x_y 1} {z p=q}] 7 NaN}]",
		"\n\na 1":                "[{a [] 7 1}]",
	} {
		if got := read(t, line, false); fmt.Sprint(got.Rows) != want || got.Refused != nil {
			t.Errorf("%q gives %v", line, got)
		}
	}
	if got := fmt.Sprint(read(t, "a.b;c.d=e 1 1", true).Rows); got != "[{a.b [{c.d e}] 1000 1}]" {
		t.Errorf("kept names: %s", got)
	}
}

func TestABadLineIsRefusedByNumberBesideGoodOnes(t *testing.T) {
	for _, line := range []string{"a", "a 1 2 3", "a x 1", "a 1 x", "a 1 1e30", ";a=b 1 1", "a; 1 1", "a;b 1 1", "a;=b 1 1", "\xff 1 1"} {
		if got := read(t, "ok 1 1\n"+line+"\nok 2 2\n", false); len(got.Rows) != 2 || len(got.Refused) != 1 || got.Refused[0].Line != 2 {
			t.Errorf("%q gives %v", line, got)
		}
	}
}
