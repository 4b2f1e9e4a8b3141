package binio_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/tsink/tsink-go/binio"
)

func withChecksum(s string) []byte {
	return binary.LittleEndian.AppendUint32([]byte(s), binio.Checksum([]byte(s)))
}

func TestChecksumIsCRC32C(t *testing.T) {
	if got := binio.UpdateChecksum(binio.Checksum([]byte("1234")), []byte("56789")); got != 0xe3069283 {
		t.Errorf("got %#x, want the standard check value", got)
	}
}

func TestSealWritesTheDocumentedBytes(t *testing.T) {
	if got, want := binio.Seal("TEST", 0x0102, []byte("hi")), withChecksum("TEST\x02\x01\x00\x00hi"); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestUnsealReportsEveryFlipAndCutAsCorruption(t *testing.T) {
	sealed := binio.Seal("TEST", 1, []byte("some body"))
	for bit := range len(sealed) * 8 {
		flipped := bytes.Clone(sealed)
		flipped[bit/8] ^= 1 << (bit % 8)
		for _, data := range [][]byte{flipped, sealed[:bit/8]} {
			if _, err := binio.Unseal("f", data, "TEST", 1); !errors.Is(err, binio.ErrCorrupt) {
				t.Fatalf("%x: %v", data, err)
			}
		}
	}
}

func TestUnsealTellsNewerFromForeign(t *testing.T) {
	for header, want := range map[string]error{
		"TEST\x01\x00\x00\x00": nil,
		"TEST\x02\x00\x00\x00": nil,
		"TEST\x03\x00\x00\x00": binio.ErrVersion,
		"TEST\x02\x00\x01\x00": binio.ErrVersion,
		"ELSE\x03\x00\x00\x00": binio.ErrCorrupt,
	} {
		body, err := binio.Unseal("f", withChecksum(header+"body"), "TEST", 2)
		if !errors.Is(err, want) || (err == nil && string(body) != "body") {
			t.Errorf("%q: got %q, %v, want %v", header, body, err, want)
		}
	}
}
