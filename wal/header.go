package wal

import (
	"fmt"

	"github.com/tsink/tsink-go/binio"
)

const (
	formatVersion  = 1
	fileMagic      = "TSWL"
	fileHeaderSize = 48
)

// fate is what a file's header says about the records between its synced mark
// and its first record.
type fate uint32

const (
	fateNormal fate = iota // they precede the file as usual
	fateDoubt              // their sync failed after they were acknowledged: any may be missing
	fateVoid               // their sync failed and so did their commits: ignore them
)

// header starts every log file.
type header struct {
	owner, id uint64
	first     uint64 // earlier files have no valid record from here on
	synced    uint64
	fate      fate
}

func (h header) encode() []byte {
	var body []byte
	for _, v := range []uint64{h.owner, h.id, h.first, h.synced} {
		body = le.AppendUint64(body, v)
	}
	return binio.Seal(fileMagic, formatVersion, le.AppendUint32(body, uint32(h.fate)))
}

// parseHeader decodes the header of the file with the given owner and id.
func parseHeader(path string, data []byte, owner, id uint64) (header, error) {
	body, err := binio.Unseal(path, data, fileMagic, formatVersion)
	if err != nil {
		return header{}, err
	}
	d := binio.NewDecoder(body)
	h := header{owner: d.Uint64(), id: d.Uint64(), first: d.Uint64(), synced: d.Uint64(), fate: fate(d.Uint32())}
	switch {
	case d.Finish() != nil || h.synced >= h.first || h.first > maxSeq || h.fate > fateVoid:
		return header{}, binio.Corrupt(path, 0, "malformed file header")
	case h.owner != owner:
		return header{}, ownerError(path, h.owner, owner)
	case h.id != id:
		// Not a corruption error, which would pass for a torn header and cost the file.
		return header{}, fmt.Errorf("%s was written as %s and is valid only under that name", path, fileName(h.id))
	}
	return h, nil
}

func ownerError(path string, got, want uint64) error {
	return fmt.Errorf("%w: %s was written by %#x, not %#x", ErrOwner, path, got, want)
}
