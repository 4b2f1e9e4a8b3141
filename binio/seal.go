package binio

import (
	"encoding/binary"
	"fmt"
)

const (
	magicSize      = 4
	sealHeaderSize = magicSize + 2 + 2
	checksumSize   = 4
)

// Seal wraps the body of a small file that is always read whole in a magic, a
// version and a checksum. The magic is cut or padded with zeros to four bytes.
// docs/format/pages.md draws the result.
func Seal(magic string, version uint16, body []byte) []byte {
	out := make([]byte, sealHeaderSize, sealHeaderSize+len(body)+checksumSize)
	copy(out[:magicSize], magic)
	binary.LittleEndian.PutUint16(out[magicSize:], version)
	out = append(out, body...)
	return binary.LittleEndian.AppendUint32(out, Checksum(out))
}

// Unseal checks what [Seal] wrote and returns the body, aliasing data. Damage
// gives a *[CorruptionError] naming file. The checksum is tested first, so that
// a flipped version bit is never mistaken for [ErrVersion].
func Unseal(file string, data []byte, magic string, maxVersion uint16) (body []byte, err error) {
	end := len(data) - checksumSize
	if end < sealHeaderSize {
		return nil, Corrupt(file, 0, "%d bytes are too few for a header and a checksum", len(data))
	}
	if Checksum(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, Corrupt(file, int64(end), "checksum mismatch")
	}
	var want [magicSize]byte
	copy(want[:], magic)
	d := NewDecoder(data[:end])
	if got := d.Take(magicSize); [magicSize]byte(got) != want {
		return nil, Corrupt(file, 0, "magic is %q, want %q", got, magic)
	}
	if version := d.Uint16(); version > maxVersion {
		return nil, fmt.Errorf("%s: %w: version %d, this release reads up to %d", file, ErrVersion, version, maxVersion)
	}
	if flags := d.Uint16(); flags != 0 {
		return nil, fmt.Errorf("%s: %w: unknown flags %#x", file, ErrVersion, flags)
	}
	return d.Rest(), nil
}
