package tiering

import (
	"encoding/binary"
	"fmt"
	"regexp"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/segfmt"
)

const (
	version    = 1
	sealHeader = 8

	catalogKey   = "segment_catalog.bin"
	catalogMagic = "TSCT"
)

// Catalog is the inventory of a bucket. One that a Remote or Writer returns must not
// be changed.
type Catalog struct {
	Generation uint64 // counts commits
	Segments   []Entry
	// Tombstones and Note are the writer's. A reader needs both to make sense of the segments.
	Tombstones, Note []byte

	origin  uint64 // the first writer
	writer  uint64
	token   uint64 // drawn for this commit
	retired []retired
	version string // the bucket's
}

// Entry is a segment in a bucket.
type Entry struct {
	segfmt.Manifest
	Tier   Tier
	Series *roaring64.Bitmap
}

// retired is a folder of objects that no later catalog needs.
type retired struct {
	folder string
	since  int64 // Unix seconds
}

var (
	laneNames = [...]string{"lane_numeric", "lane_blob"}
	// Nothing outside such folders is ever removed.
	folderPattern = regexp.MustCompile(`^(hot|warm|cold)/lane_(numeric|blob)/[0-9]{8,20}-[0-9a-f]{16}$`)
)

// folder returns the common start of a segment's keys. It depends on the content, so
// that two writers with the same ID in hand cannot overwrite each other's objects.
func folder(m *segfmt.Manifest, t Tier) string {
	return fmt.Sprintf("%s/%s/%08d-%016x", t, laneNames[min(m.Lane, 1)], m.ID, xxhash.Sum64(m.Encode()))
}

func (e *Entry) folder() string { return folder(&e.Manifest, e.Tier) }

func (c *Catalog) encode() []byte {
	b := binary.AppendUvarint(nil, c.Generation)
	for _, v := range []uint64{c.origin, c.writer, c.token} {
		b = binary.LittleEndian.AppendUint64(b, v)
	}
	b = binio.AppendBytes(binio.AppendBytes(b, c.Note), c.Tombstones)
	b = binary.AppendUvarint(b, uint64(len(c.Segments)))
	for i := range c.Segments {
		e := &c.Segments[i]
		b = segfmt.AppendIDs(binio.AppendBytes(append(b, byte(e.Tier)), e.Encode()), e.Series)
	}
	b = binary.AppendUvarint(b, uint64(len(c.retired)))
	for _, r := range c.retired {
		b = binary.AppendVarint(binio.AppendString(b, r.folder), r.since)
	}
	return binio.Seal(catalogMagic, version, b)
}

// DecodeCatalog parses the content of a catalog object; name names it in errors.
func DecodeCatalog(name string, data []byte) (*Catalog, error) {
	body, err := binio.Unseal(name, data, catalogMagic, version)
	if err != nil {
		return nil, err
	}
	d := binio.NewDecoder(body)
	c := &Catalog{Generation: d.Uvarint(), origin: d.Uint64(), writer: d.Uint64(), token: d.Uint64(), Note: d.Bytes(), Tombstones: d.Bytes()}
	seen := make(map[uint64]bool)
	for n := d.Count(3); n > 0 && d.Err() == nil; n-- {
		e := Entry{Tier: Tier(d.Byte())}
		if e.Manifest, err = segfmt.DecodeManifest("", d.Bytes()); err != nil {
			d.Fail("manifest: %v", err)
		} else if e.Tier >= tierCount || int(e.Lane) >= len(laneNames) || seen[e.ID] {
			d.Fail("segment %d is repeated, or in an unknown tier or lane", e.ID)
		}
		e.Series = segfmt.DecodeIDs(&d)
		seen[e.ID], c.Segments = true, append(c.Segments, e)
	}
	for n := d.Count(2); n > 0 && d.Err() == nil; n-- {
		r := retired{d.Text(), d.Varint()}
		if !folderPattern.MatchString(r.folder) {
			d.Fail("%q is not the folder of a segment", r.folder)
		}
		c.retired = append(c.retired, r)
	}
	if err := d.Finish(); err != nil {
		return nil, binio.Locate(err, name, sealHeader)
	}
	return c, nil
}
