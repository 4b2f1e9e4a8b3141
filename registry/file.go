package registry

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	fileMagic   = "RIDX"
	fileVersion = 1
)

// file is an open checkpoint or delta: a table and a header.
type file struct {
	header
	name  string
	data  *fileData
	table *Table
	ids   *idSet
	// unwritten marks a checkpoint that Rebuild could not store.
	unwritten bool

	lookupMu sync.Mutex
	lookup   atomic.Pointer[lookup]
}

// header places a file in the chain. Every write takes the next number; a
// checkpoint stands for all up to its own, a delta for first to number.
type header struct {
	owner  uint64
	number uint64
	first  uint64 // 0 in a checkpoint
	base   uint64 // the number of the checkpoint
	stamp  uint64
	nextID uint64
}

func decodeHeader(data []byte) (*header, error) {
	d := binio.NewDecoder(data)
	h := &header{d.Uvarint(), d.Uvarint(), d.Uvarint(), d.Uvarint(), d.Uvarint(), d.Uvarint()}
	return h, d.Finish()
}

// encodeFile empties b. Even for millions of series the result is a small part
// of what the builder held.
func encodeFile(h header, b *TableBuilder) ([]byte, error) {
	var out bytes.Buffer
	w := blockfile.NewWriter(&out, fileMagic, fileVersion, 0)
	w.AddBlock(sectionHeader, nil, appendUvarints(nil, h.owner, h.number, h.first, h.base, h.stamp, h.nextID))
	b.Write(w, w)
	_, _, err := w.Finish()
	return out.Bytes(), err
}

// fileData counts the users of a mapping and closes it after the last. Every
// read counts as one, so a reader that has not pinned the file gets errRetired
// rather than a fault.
type fileData struct {
	reader io.ReaderAt
	closer io.Closer // nil for a file on the heap
	size   int64
	blocks *blockfile.File
	users  atomic.Int64
}

var errRetired = errors.New("the file has been replaced")

func (d *fileData) hold() bool {
	for n := d.users.Load(); n > 0; n = d.users.Load() {
		if d.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (d *fileData) release() error {
	if d.users.Add(-1) > 0 {
		return nil
	}
	if d.blocks != nil {
		d.blocks.Release()
	}
	d.reader = nil
	if d.closer == nil {
		return nil
	}
	return d.closer.Close()
}

func (d *fileData) ReadAt(p []byte, offset int64) (int, error) {
	if !d.hold() {
		return 0, errRetired
	}
	n, err := d.reader.ReadAt(p, offset)
	_ = d.release() // a failure to unmap does not concern this read
	return n, err
}

func onHeap(data []byte) *fileData {
	return &fileData{reader: bytes.NewReader(data), size: int64(len(data))}
}

func (r *Registry) mapFile(name string) (*file, error) {
	if r.options.unmapped {
		data, err := vfs.ReadFile(r.options.FS, name)
		if err != nil {
			return nil, err
		}
		return r.openFile(name, onHeap(data))
	}
	m, err := r.options.FS.Map(name)
	if err != nil {
		return nil, err
	}
	return r.openFile(name, &fileData{reader: m, closer: m, size: m.Size()})
}

// openFile checks every page. It takes over data, also when it fails.
func (r *Registry) openFile(name string, data *fileData) (*file, error) {
	data.users.Store(1)
	f := &file{name: name, data: data}
	err := f.load(r.options.Cache)
	if err == nil && f.owner != r.options.Owner {
		err = binio.Corrupt(name, -1, "the file belongs to store %#x, not %#x", f.owner, r.options.Owner)
	}
	if err != nil {
		_ = data.release()
		return nil, err
	}
	return f, nil
}

func (f *file) load(cache *blockfile.Cache) error {
	blocks, err := blockfile.Open(f.data, f.data.size, f.name, fileMagic, fileVersion, 0, cache)
	if err != nil {
		return err
	}
	f.data.blocks = blocks
	if _, err := blocks.Verify(); err != nil {
		return err
	}
	h, err := onlyBlock(blocks, sectionHeader, decodeHeader)
	if err != nil {
		return err
	}
	f.header = *h
	if f.table, err = OpenTable(blocks, blocks); err != nil {
		return err
	}
	f.ids, err = f.table.idSet()
	return err
}

func (f *file) heapBytes() int64 {
	const blockBytes = 48 // its directory entry and cache slot
	t := f.table
	n := int64(f.ids.heapBytes() + 32*len(t.names) + blockBytes*(t.dict.Len()+t.rowData.Len()+t.postings.Len()))
	if l := f.lookup.Load(); l != nil {
		n += 4 * int64(len(l.slots))
	}
	if f.data.closer == nil {
		n += f.data.size
	}
	return n
}

func deltaName(number uint64) string { return fmt.Sprintf("%016x.bin", number) }
