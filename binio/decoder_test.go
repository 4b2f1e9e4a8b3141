package binio_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
)

type allFields struct {
	b          byte
	u16        uint16
	u32        uint32
	u64, u     uint64
	i          int64
	blob, text string
}

func (f allFields) encode() []byte {
	out := binary.LittleEndian.AppendUint16([]byte{f.b}, f.u16)
	out = binary.LittleEndian.AppendUint32(out, f.u32)
	out = binary.LittleEndian.AppendUint64(out, f.u64)
	out = binary.AppendVarint(binary.AppendUvarint(out, f.u), f.i)
	return binio.AppendString(binio.AppendBytes(out, []byte(f.blob)), f.text)
}

func decodeAllFields(d *binio.Decoder) allFields {
	return allFields{d.Byte(), d.Uint16(), d.Uint32(), d.Uint64(), d.Uvarint(), d.Varint(), string(d.Bytes()), d.Text()}
}

func TestDecoderReadsWhatWasWrittenAndRefusesAnyOtherLength(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := allFields{
			rapid.Byte().Draw(t, "b"), rapid.Uint16().Draw(t, "u16"), rapid.Uint32().Draw(t, "u32"),
			rapid.Uint64().Draw(t, "u64"), rapid.Uint64().Draw(t, "u"), rapid.Int64().Draw(t, "i"),
			rapid.String().Draw(t, "blob"), rapid.String().Draw(t, "text"),
		}
		data := want.encode()
		padded := append(bytes.Clone(data), 0)
		for n := range len(padded) + 1 {
			d := binio.NewDecoder(padded[:n])
			got, err := decodeAllFields(&d), d.Finish()
			if n == len(data) && (got != want || err != nil) {
				t.Fatalf("got %+v, %v", got, err)
			}
			if n != len(data) && !errors.Is(err, binio.ErrCorrupt) {
				t.Fatalf("%d of %d bytes: %v", n, len(data), err)
			}
		}
	})
}

func TestDecoderStopsAtItsFirstFailure(t *testing.T) {
	for name, read := range map[string]func(*binio.Decoder){
		"negative length": func(d *binio.Decoder) { d.Take(-1) },
		"huge length":     func(d *binio.Decoder) { d.Take(math.MaxInt) },
		"varint overflow": func(d *binio.Decoder) { d.Uvarint() },
		"count":           func(d *binio.Decoder) { d.Count(1) },
		"caller's check":  func(d *binio.Decoder) { d.Fail("bad") },
	} {
		d := binio.NewDecoder(bytes.Repeat([]byte{0xff}, 64))
		d.Byte()
		read(&d)
		first, ok := errors.AsType[*binio.CorruptionError](d.Err())
		if !ok || first.Offset != 1 {
			t.Fatalf("%s: got %v, want corruption at offset 1", name, d.Err())
		}
		if got := decodeAllFields(&d); got != (allFields{}) || d.Len() != 0 || d.Rest() != nil {
			t.Errorf("%s: read %+v after the failure", name, got)
		}
		if d.Finish().Error() != first.Error() {
			t.Errorf("%s: error changed to %v", name, d.Err())
		}
	}
}

func TestCountIsBoundedByTheInput(t *testing.T) {
	for _, c := range []struct {
		count uint64
		each  int
		ok    bool
	}{{3, 4, true}, {4, 4, false}, {12, 0, true}, {13, 0, false}, {1 << 62, 4, false}, {math.MaxUint64, 1, false}} {
		d := binio.NewDecoder(append(binary.AppendUvarint(nil, c.count), make([]byte, 12)...))
		if n := d.Count(c.each); (d.Err() == nil) != c.ok || (uint64(n) == c.count) != c.ok {
			t.Errorf("%+v: got %d, %v", c, n, d.Err())
		}
	}
}

func TestAppendingToTakenBytesLeavesTheInputAlone(t *testing.T) {
	d := binio.NewDecoder([]byte("ab"))
	if grown := append(d.Take(1), 'x'); d.Byte() != 'b' {
		t.Errorf("appending to make %q changed the input", grown)
	}
}

func TestDecodingDoesNotAllocate(t *testing.T) {
	data := allFields{u: 1 << 40}.encode()
	if n := testing.AllocsPerRun(10, func() {
		d := binio.NewDecoder(data)
		decodeAllFields(&d)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestZigZagAgreesWithVarints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := rapid.Int64().Draw(t, "v")
		want, _ := binary.Uvarint(binary.AppendVarint(nil, v))
		if got := binio.ZigZag(v); got != want || binio.UnZigZag(got) != v {
			t.Fatalf("ZigZag(%d) = %d, want %d", v, got, want)
		}
	})
}

func TestLocatePlacesOnlyUnplacedCorruption(t *testing.T) {
	bare := binio.Corrupt("", 3, "bad")
	for _, c := range []struct {
		err  error
		base int64
		want string
	}{
		{bare, 100, "corrupt data in f at offset 103: bad"},
		{bare, -1, "corrupt data in f: bad"},
		{fmt.Errorf("chunk 7: %w", bare), 100, "corrupt data in f at offset 103: chunk 7: bad"},
		{binio.Corrupt("", -1, "bad"), 100, "corrupt data in f at offset 100: bad"},
		{binio.Corrupt("g", 3, "bad"), 100, "corrupt data in g at offset 3: bad"},
		{io.EOF, 100, "EOF"},
		{nil, 100, "<nil>"},
	} {
		if got := fmt.Sprint(binio.Locate(c.err, "f", c.base)); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
