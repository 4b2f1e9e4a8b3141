package compaction

import (
	"encoding/binary"
	"errors"
	"fmt"
	iofs "io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// Tombstones are spread over shard files. Those of one commit share a shard, so that
// it rewrites few of them. Each file is written once, under a name that the list records.
const (
	tombstoneDir   = "tombstones.store"
	tombstoneMagic = "TSTB"
)

// shardFile is one file of the tombstone store.
type shardFile struct {
	shard      uint8
	generation uint64 // of the list that first named it
	checksum   uint32 // its last four bytes: tells it from another file of that name
}

func (f shardFile) name() string { return fmt.Sprintf("%02x-%d", f.shard, f.generation) }

func (t *Tree) shardPath(f shardFile) string { return filepath.Join(t.dir, tombstoneDir, f.name()) }

// shard is a file of the tombstone store and what it holds.
type shard struct {
	shardFile
	tombstones []*Tombstone
}

// byShard leaves each tombstone of list in the shard that has it, and puts the new ones together.
func byShard(old []shard, list []*Tombstone) map[uint8][]*Tombstone {
	places := make(map[*Tombstone]uint8)
	for _, s := range old {
		for _, t := range s.tombstones {
			places[t] = s.shard
		}
	}
	shards := make(map[uint8][]*Tombstone)
	var added []*Tombstone
	for _, t := range list {
		if place, ok := places[t]; ok {
			shards[place] = append(shards[place], t)
		} else {
			added = append(added, t)
		}
	}
	if len(added) > 0 {
		place := uint8(added[0].Seq)
		shards[place] = append(shards[place], added...)
	}
	return shards
}

// EncodeTombstones returns the content of a tombstone file.
func EncodeTombstones(list []*Tombstone) []byte {
	b := binary.AppendUvarint(nil, uint64(len(list)))
	for _, t := range list {
		b = binary.AppendUvarint(binary.AppendUvarint(b, t.Seq), t.Below)
		b = binary.AppendVarint(binary.AppendVarint(b, t.Min), t.Max)
		b = segfmt.AppendIDs(b, t.Series)
	}
	return binio.Seal(tombstoneMagic, version, b)
}

// DecodeTombstones parses a tombstone file; file names it in errors.
func DecodeTombstones(file string, data []byte) ([]*Tombstone, error) {
	body, err := binio.Unseal(file, data, tombstoneMagic, version)
	if err != nil {
		return nil, err
	}
	d := binio.NewDecoder(body)
	var list []*Tombstone
	for n := d.Count(5); n > 0 && d.Err() == nil; n-- {
		list = append(list, &Tombstone{Seq: d.Uvarint(), Below: d.Uvarint(), Min: d.Varint(), Max: d.Varint(), Series: segfmt.DecodeIDs(&d)})
	}
	return list, binio.Locate(d.Finish(), file, sealHeader)
}

func sealChecksum(data []byte) uint32 { return binary.LittleEndian.Uint32(data[len(data)-4:]) }

func (t *Tree) readShard(f shardFile) ([]*Tombstone, error) {
	name := t.shardPath(f)
	data, err := vfs.ReadFile(t.fs, name)
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, binio.Corrupt(name, -1, "the file is missing")
	} else if err != nil {
		return nil, err
	}
	list, err := DecodeTombstones(name, data)
	if err == nil && sealChecksum(data) != f.checksum {
		return nil, binio.Corrupt(name, 0, "the file is not the one that the segment list names")
	}
	return list, err
}

// writeShards makes the shards of next durable, reusing the files of those that
// have not changed. It returns all the files, and the paths that it wrote.
func (t *Tree) writeShards(old *Version, next *Tombstones, generation uint64) (files []shard, written []string, err error) {
	after := byShard(old.shards, next.All())
	for _, number := range slices.Sorted(maps.Keys(after)) {
		i := slices.IndexFunc(old.shards, func(s shard) bool { return s.shard == number })
		if i >= 0 && slices.Equal(old.shards[i].tombstones, after[number]) {
			files = append(files, old.shards[i])
			continue
		}
		if err := t.ensureDir(filepath.Join(t.dir, tombstoneDir)); err != nil {
			return nil, written, err
		}
		data := EncodeTombstones(after[number])
		f := shardFile{number, generation, sealChecksum(data)}
		files, written = append(files, shard{f, after[number]}), append(written, t.shardPath(f))
		if err := vfs.WriteFile(t.fs, t.shardPath(f), data); err != nil {
			return nil, written, err
		}
	}
	if len(written) > 0 {
		err = t.fs.SyncDir(filepath.Join(t.dir, tombstoneDir))
	}
	return files, written, err
}
