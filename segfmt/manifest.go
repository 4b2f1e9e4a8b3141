package segfmt

import (
	"encoding/binary"
	"path/filepath"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	version = 1

	// ManifestFile is the name of a segment's manifest.
	ManifestFile  = "manifest"
	manifestMagic = "TSM2"
)

// The four files that a manifest describes, in its order.
const (
	chunksFile = iota
	indexFile
	seriesFile
	postingsFile
	fileCount
)

var (
	fileNames  = [fileCount]string{"chunks", "chunk_index", "series", "postings"}
	fileMagics = [fileCount]string{"CHK2", "CID2", "SRS2", "PST2"}
)

// Meta is what a segment's owner says about it. The package only stores it.
type Meta struct {
	ID    uint64
	Lane  uint8
	Level uint8
	// MinSeq and MaxSeq span the writes whose points the segment may hold.
	MinSeq, MaxSeq uint64
	// Applied is the sequence up to which deletes are carried out in it.
	Applied uint64
	// Salt seeds the checksums, so that a file of another segment reads as damage.
	Salt uint64
}

// File describes one file of a segment.
type File struct {
	Name string
	Size int64
	Hash uint64 // xxh64
}

// Manifest describes a segment.
type Manifest struct {
	Meta
	MinTime, MaxTime       int64 // inclusive
	Series, Chunks, Points int64
	Files                  [fileCount]File
}

// Bytes returns the size of the four files.
func (m *Manifest) Bytes() (n int64) {
	for _, f := range m.Files {
		n += f.Size
	}
	return n
}

// Overlaps reports whether the segment's times meet an inclusive range.
func (m *Manifest) Overlaps(first, last int64) bool { return m.MinTime <= last && first <= m.MaxTime }

// Encode returns the content of the manifest file.
func (m *Manifest) Encode() []byte {
	b := binary.LittleEndian.AppendUint64([]byte{m.Lane, m.Level}, m.Salt)
	for _, v := range []uint64{
		m.ID, m.MinSeq, m.MaxSeq, m.Applied, binio.ZigZag(m.MinTime), binio.ZigZag(m.MaxTime),
		uint64(m.Series), uint64(m.Chunks), uint64(m.Points),
	} {
		b = binary.AppendUvarint(b, v)
	}
	for _, f := range m.Files {
		b = binary.LittleEndian.AppendUint64(binary.AppendUvarint(b, uint64(f.Size)), f.Hash)
	}
	return binio.Seal(manifestMagic, version, b)
}

// DecodeManifest parses the content of a manifest file; file names it in errors.
func DecodeManifest(file string, data []byte) (Manifest, error) {
	body, err := binio.Unseal(file, data, manifestMagic, version)
	if err != nil {
		return Manifest{}, err
	}
	var m Manifest
	d := binio.NewDecoder(body)
	count := func() int64 {
		v := int64(d.Uvarint())
		if v < 0 {
			d.Fail("count out of range")
		}
		return v
	}
	m.Lane, m.Level, m.Salt = d.Byte(), d.Byte(), d.Uint64()
	m.ID, m.MinSeq, m.MaxSeq, m.Applied = d.Uvarint(), d.Uvarint(), d.Uvarint(), d.Uvarint()
	m.MinTime, m.MaxTime = d.Varint(), d.Varint()
	m.Series, m.Chunks, m.Points = count(), count(), count()
	for i := range m.Files {
		m.Files[i] = File{fileNames[i], count(), d.Uint64()}
	}
	if m.MinTime > m.MaxTime || m.MinSeq > m.MaxSeq {
		d.Fail("a range ends before it starts")
	}
	return m, binio.Locate(d.Finish(), file, 8)
}

// ReadManifest reads the manifest of the segment in dir.
func ReadManifest(fs vfs.FS, dir string) (Manifest, error) {
	name := filepath.Join(dir, ManifestFile)
	data, err := vfs.ReadFile(fs, name)
	if err != nil {
		return Manifest{}, missingIsDamage(name, err)
	}
	return DecodeManifest(name, data)
}
