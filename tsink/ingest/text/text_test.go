package text_test

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink/ingest/text"
)

func TestCompressionIsToldByContentAndACutStreamIsAnError(t *testing.T) {
	const want = "a,b\n1,2\n"
	var gz bytes.Buffer
	w := gzip.NewWriter(&gz)
	_, _ = w.Write([]byte(want))
	w.Close()
	z, _ := zstd.NewWriter(nil)
	bz, _ := hex.DecodeString("425a6839314159265359bf87407f00000359000010000430003000200030c00869b28823278bb9229c28485fc3a03f80")
	for name, data := range map[string][]byte{"": []byte(want), "gzip": gz.Bytes(), "zstd": z.EncodeAll([]byte(want), nil), "bzip2": bz} {
		read := func(data []byte) (string, error) {
			r, found, err := text.Decompress(bytes.NewReader(data))
			if err != nil || found != name {
				t.Fatalf("%s taken for %q: %v", name, found, err)
			}
			defer r.Close()
			got, err := io.ReadAll(r)
			return string(got), err
		}
		if got, err := read(data); got != want || err != nil {
			t.Errorf("%s: %q, %v", name, got, err)
		}
		if _, err := read(data[:len(data)-3]); name != "" && (err == nil || !strings.Contains(err.Error(), name)) {
			t.Errorf("%s cut short: %v", name, err)
		}
	}
}

func TestTextIsDecodedByMarkNameOrPattern(t *testing.T) {
	for _, c := range []struct{ data, name string }{
		{"aé", ""}, {"\xef\xbb\xbfaé", "cp1251"}, {"a\xe9", "latin1"},
		{"\xff\xfea\x00\xe9\x00", ""}, {"\xfe\xff\x00a\x00\xe9", ""}, {"a\x00\xe9\x00", ""}, {"\x00a\x00\xe9", ""},
		{"\xff\xfe\x00\x00a\x00\x00\x00\xe9\x00\x00\x00", ""}, {"a\x82", "cp437"},
	} {
		r, _, err := text.Decode(strings.NewReader(c.data), c.name)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(r); string(got) != "aé" || err != nil {
			t.Errorf("%q: %q, %v", c.data, got, err)
		}
	}
}

func TestLinesEndAnyWayHoweverTheyArrive(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		input := strings.Join(rapid.SliceOf(rapid.SampledFrom([]string{"\r", "\n", "a", strings.Repeat("b", 1023)})).Draw(t, "input"), "")
		var r io.Reader = strings.NewReader(input)
		if rapid.Bool().Draw(t, "slow") {
			r = iotest.OneByteReader(r)
		}
		var got []string
		whole := ""
		for lines := text.NewLines(r, 1<<20); ; {
			line, err := lines.Next()
			if err != nil {
				break
			}
			got, whole = append(got, string(line)), whole+string(line)+lines.Ending()
		}
		want := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(input), "\n")
		if want[len(want)-1] == "" {
			want = want[:len(want)-1]
		}
		if !slices.Equal(got, want) || whole != input {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func TestAnEndlessLineStopsAtTheLimit(t *testing.T) {
	if _, err := text.NewLines(endless{}, 1<<20).Next(); !errors.Is(err, text.ErrTooLong) {
		t.Fatal(err)
	}
}

func TestALineCutByAReadErrorIsNotReturned(t *testing.T) {
	var got []string
	r := io.MultiReader(strings.NewReader("m 123\nm 12"), iotest.ErrReader(io.ErrUnexpectedEOF))
	err := text.Each(r, 100, func(_ int, line []byte) error { got = append(got, string(line)); return nil })
	if !errors.Is(err, io.ErrUnexpectedEOF) || !slices.Equal(got, []string{"m 123"}) {
		t.Fatal(got, err)
	}
}
