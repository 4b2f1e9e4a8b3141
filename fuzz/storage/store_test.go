package storage

import (
	"bytes"
	"path"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/segfmt"
)

// These targets replace one file of a whole store, so what a decoder lets through
// also meets the code that trusts it: replay, queries, compaction, verify and repair.

// fuzzSealedInStore fuzzes the bodies of the files that match a pattern.
func fuzzSealedInStore(f *testing.F, pattern string) {
	s := newSample(f)
	names := s.find(pattern)
	for i, name := range names {
		f.Add(uint8(i), body(s.files[name]))
	}
	f.Fuzz(func(t *testing.T, file uint8, data []byte) {
		name := names[int(file)%len(names)]
		err := s.exercise(t, len(data), map[string][]byte{name: reseal(s.files[name], data)})
		unchanged(t, err, data, body(s.files[name]))
	})
}

// unchanged shows that a target gets past the checksums: its seeds make sound stores.
func unchanged(t *testing.T, err error, data, seed []byte) {
	if err != nil && bytes.Equal(data, seed) {
		t.Errorf("the store is not sound with the seed: %v", err)
	}
}

func FuzzStoreFile(f *testing.F)   { fuzzSealedInStore(f, `/tsink.store$`) }
func FuzzSegmentList(f *testing.F) { fuzzSealedInStore(f, `/segments.list$`) }
func FuzzTierState(f *testing.F)   { fuzzSealedInStore(f, `/(tier.state|owner|segment_catalog.bin)$`) }

func FuzzReplacementMarker(f *testing.F) {
	s := newSample(f)
	marker := s.files["/marker"]
	f.Add(body(marker))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := s.exercise(t, len(data), map[string][]byte{dir + "/lane_numeric/.compaction-replacements/replace-1": reseal(marker, data)})
		unchanged(t, err, data, body(marker))
	})
}

// The engine's records, as one more valid frame at the end of the log.
func FuzzLogRecord(f *testing.F) {
	s := newSample(f)
	name := s.find(`\.log$`)[0]
	var log, header, seed []byte
	eachFrame(s.files[name], func(offset int, h, payload []byte) {
		log, header, seed = s.files[name][:offset+frameHeaderSize+len(payload)], h, payload
		f.Add(h[4], payload)
	})
	f.Fuzz(func(t *testing.T, kind uint8, record []byte) {
		next := slices.Clone(header)
		next[4] = kind
		le.PutUint32(next[8:], uint32(len(record)))
		le.PutUint64(next[12:], le.Uint64(header[12:])+1)
		file := resealLog(slices.Concat(log, next, record), le.Uint64(log[8:]), le.Uint64(log[16:]))
		if err := s.exercise(t, len(record), map[string][]byte{name: file}); kind == header[4] {
			unchanged(t, err, record, seed)
		}
	})
}

// withBlockFile returns the files that change when a block file is replaced. One of a
// segment has its size and hash in the manifest, and that has a copy in the list.
func (s sample) withBlockFile(name string, build func(salt uint64) []byte) map[string][]byte {
	manifest := path.Join(path.Dir(name), segfmt.ManifestFile)
	m, err := segfmt.DecodeManifest(manifest, s.files[manifest])
	file := build(m.Salt)
	if err != nil {
		return map[string][]byte{name: file}
	}
	for i := range m.Files {
		if f := &m.Files[i]; f.Name == path.Base(name) {
			f.Size, f.Hash = int64(len(file)), xxhash.Sum64(file)
		}
	}
	list := path.Join(name, "../../../../segments.list")
	listed := bytes.Replace(body(s.files[list]), binio.AppendBytes(nil, s.files[manifest]), binio.AppendBytes(nil, m.Encode()), 1)
	return map[string][]byte{name: file, manifest: m.Encode(), list: reseal(s.files[list], listed)}
}

// fuzzBlocks fuzzes the keys and uncompressed blocks of the files that match a pattern.
func fuzzBlocks(f *testing.F, pattern string) {
	type place struct {
		name   string
		blocks []block
		index  int
	}
	s := newSample(f)
	var places []place
	for _, name := range s.find(pattern) {
		s.withBlockFile(name, func(salt uint64) []byte {
			blocks, err := readBlocks(s.files[name], string(s.files[name][:4]), salt)
			check(f, err)
			for i, b := range blocks {
				f.Add(uint8(len(places)), b.key, b.data)
				places = append(places, place{name, blocks, i})
			}
			return nil
		})
	}
	f.Fuzz(func(t *testing.T, which uint8, key, data []byte) {
		p := places[int(which)%len(places)]
		blocks, seed := slices.Clone(p.blocks), p.blocks[p.index]
		blocks[p.index].key, blocks[p.index].data = key, data
		err := s.exercise(t, len(key)+len(data), s.withBlockFile(p.name, func(salt uint64) []byte {
			return writeBlocks(t, blocks, string(s.files[p.name][:4]), salt)
		}))
		if bytes.Equal(key, seed.key) {
			unchanged(t, err, data, seed.data)
		}
	})
}

func FuzzChunkIndex(f *testing.F) { fuzzBlocks(f, `^/store/.*/chunk_index$`) }
func FuzzSeries(f *testing.F)     { fuzzBlocks(f, `^/store/.*/series$`) }
func FuzzPostings(f *testing.F)   { fuzzBlocks(f, `^/store/.*/postings$`) }
func FuzzRegistry(f *testing.F)   { fuzzBlocks(f, `/series_index`) }

func FuzzChunks(f *testing.F) {
	s := newSample(f)
	names := s.find(`^/store/.*/chunks$`)
	for i, name := range names {
		f.Add(uint8(i), stream(s.files[name]))
	}
	f.Fuzz(func(t *testing.T, file uint8, data []byte) {
		name := names[int(file)%len(names)]
		err := s.exercise(t, len(data), s.withBlockFile(name, func(salt uint64) []byte { return paginate(data, salt) }))
		unchanged(t, err, data, stream(s.files[name]))
	})
}
