package compaction

import (
	"encoding/binary"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/segfmt"
)

const (
	version    = 1
	sealHeader = 8

	listFile  = "segments.list"
	listMagic = "TSSL"

	markerPrefix = "replace-"
	markerMagic  = "TSRP"
)

// list is the content of the list file. It repeats each segment's manifest, so
// that opening reads one file, and a lost segment's range of time stays known.
type list struct {
	generation uint64
	nextID     uint64
	flushed    uint64
	note       []byte
	segments   []listed
	shards     []shardFile
}

type listed struct {
	segfmt.Manifest
	tier   uint8
	series seriesSet // of a remote one
}

func (l *list) encode() []byte {
	var b []byte
	for _, v := range []uint64{l.generation, l.nextID, l.flushed} {
		b = binary.AppendUvarint(b, v)
	}
	b = binary.AppendUvarint(binio.AppendBytes(b, l.note), uint64(len(l.segments)))
	for i := range l.segments {
		b = binio.AppendBytes(append(b, l.segments[i].tier), l.segments[i].Encode())
		if l.segments[i].tier != 0 {
			b = binio.AppendBytes(b, l.segments[i].series.encoded)
		}
	}
	b = binary.AppendUvarint(b, uint64(len(l.shards)))
	for _, f := range l.shards {
		b = binary.LittleEndian.AppendUint32(binary.AppendUvarint(append(b, f.shard), f.generation), f.checksum)
	}
	return binio.Seal(listMagic, version, b)
}

func decodeList(file string, data []byte) (*list, error) {
	body, err := binio.Unseal(file, data, listMagic, version)
	if err != nil {
		return nil, err
	}
	d := binio.NewDecoder(body)
	l := &list{generation: d.Uvarint(), nextID: d.Uvarint(), flushed: d.Uvarint(), note: d.Bytes()}
	seen := make(map[uint64]bool)
	for n := d.Count(2); n > 0 && d.Err() == nil; n-- {
		s := listed{tier: d.Byte(), Manifest: decodeManifest(&d)}
		if s.tier != 0 {
			s.series = decodeSeriesSet(&d)
		}
		if seen[s.ID] || s.ID >= l.nextID {
			d.Fail("segment %d is repeated or was never allotted", s.ID)
		}
		seen[s.ID], l.segments = true, append(l.segments, s)
	}
	for n := d.Count(6); n > 0; n-- {
		l.shards = append(l.shards, shardFile{d.Byte(), d.Uvarint(), d.Uint32()})
	}
	return l, binio.Locate(d.Finish(), file, sealHeader)
}

func decodeManifest(d *binio.Decoder) segfmt.Manifest {
	m, err := segfmt.DecodeManifest("", d.Bytes())
	if err != nil {
		d.Fail("manifest: %v", err)
	} else if err := checkPlace(&m.Meta); err != nil {
		d.Fail("%v", err)
	}
	return m
}

// marker says that staged outputs are complete and may replace their sources.
type marker struct {
	sources []uint64
	outputs []segfmt.Manifest
}

func (m *marker) encode() []byte {
	b := binary.AppendUvarint(nil, uint64(len(m.sources)))
	for _, id := range m.sources {
		b = binary.AppendUvarint(b, id)
	}
	b = binary.AppendUvarint(b, uint64(len(m.outputs)))
	for i := range m.outputs {
		b = binio.AppendBytes(b, m.outputs[i].Encode())
	}
	return binio.Seal(markerMagic, version, b)
}

func decodeMarker(file string, data []byte) (*marker, error) {
	body, err := binio.Unseal(file, data, markerMagic, version)
	if err != nil {
		return nil, err
	}
	d, m := binio.NewDecoder(body), new(marker)
	for n := d.Count(1); n > 0; n-- {
		m.sources = append(m.sources, d.Uvarint())
	}
	for n := d.Count(1); n > 0 && d.Err() == nil; n-- {
		m.outputs = append(m.outputs, decodeManifest(&d))
	}
	return m, binio.Locate(d.Finish(), file, sealHeader)
}
