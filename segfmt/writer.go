package segfmt

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
)

// TempSuffix ends the name of a segment's folder while it is written.
const TempSuffix = ".tmp"

// Encoding says how points become chunks.
type Encoding struct {
	ChunkPoints int         // points in a full chunk; 2,048 if zero
	Full        codec.Level // effort for a full chunk
	Partial     codec.Level // effort for the others, which a merge may encode again
}

// Writer makes one segment. Call Series and then Append or Copy for each series,
// and last Finish or Abort. Its first error sticks, and Err and Finish return it.
// Apart from the labels, its memory does not grow with the segment.
type Writer struct {
	fs       vfs.FS
	dir      string
	manifest Manifest
	files    [fileCount]vfs.File
	out      [fileCount]*blockfile.Writer
	table    registry.TableBuilder
	chunker
	err error

	entry   registry.Entry
	started bool  // Series was called
	written bool  // entry has points
	last    int64 // the time of its last
}

// Create starts the segment that Finish will make appear as dir.
func Create(fs vfs.FS, dir string, meta Meta, e Encoding) (*Writer, error) {
	if e.ChunkPoints <= 0 {
		e.ChunkPoints = 2048
	}
	e.ChunkPoints = min(e.ChunkPoints, codec.MaxPoints)
	w := &Writer{fs: fs, dir: dir, manifest: Manifest{Meta: meta, MinTime: math.MaxInt64, MaxTime: math.MinInt64}}
	if err := fs.Mkdir(dir + TempSuffix); err != nil {
		return nil, err
	}
	for i, name := range fileNames {
		f, err := fs.Create(filepath.Join(dir+TempSuffix, name))
		if err != nil {
			w.Abort()
			return nil, err
		}
		w.files[i], w.out[i] = f, blockfile.NewWriter(f, fileMagics[i], version, meta.Salt)
	}
	w.init(e, &w.manifest, w.out[chunksFile], w.out[indexFile])
	return w, nil
}

// Series starts a series, whose ID is greater than those before. One that gets no
// points is left out. e.Labels must stay as they are until its first points are added.
func (w *Writer) Series(e registry.Entry) {
	w.cut()
	if w.started && e.ID <= w.entry.ID {
		w.fail(fmt.Errorf("series %d follows series %d", e.ID, w.entry.ID))
	}
	w.entry, w.started, w.written = e, true, false
}

// Append adds points to the series. Times ascend strictly, also from call to call.
func (w *Writer) Append(times []int64, values codec.Column) {
	if len(times) != values.Len() {
		w.fail(fmt.Errorf("%d timestamps for %d values", len(times), values.Len()))
	}
	for i := 1; i < len(times); i++ {
		if times[i] <= times[i-1] {
			w.fail(fmt.Errorf("series %d: time %d follows %d", w.entry.ID, times[i], times[i-1]))
			return
		}
	}
	if len(times) > 0 && w.admit(times[0], times[len(times)-1]) {
		w.add(times, values)
	}
}

// Copy adds the chunk at which c stands to the series without decoding it.
func (w *Writer) Copy(c *Cursor) {
	if chunk := c.Chunk(); w.admit(chunk.Min, chunk.Max) {
		if err := w.copyChunk(c); err != nil {
			w.err = err
		}
	}
}

// Full reports whether a chunk is as large as this writer would make it.
func (w *Writer) Full(c Chunk) bool {
	return c.Count >= w.encoding.ChunkPoints || c.Bytes >= maxChunkBlobBytes/2
}

// Expect says that about that many series like those so far are still to come.
func (w *Writer) Expect(series int) { w.table.Expect(series) }

// Pending returns the number of points that wait for their chunk to fill.
func (w *Writer) Pending() int { return len(w.times) }

func (w *Writer) admit(first, last int64) bool {
	switch {
	case !w.started:
		w.fail(errors.New("points before the first series"))
	case w.written && first <= w.last:
		w.fail(fmt.Errorf("series %d: time %d follows %d", w.entry.ID, first, w.last))
	}
	if w.err != nil {
		return false
	}
	if !w.written {
		w.table.Add(w.entry)
		w.startSeries(w.entry.ID)
	}
	w.written, w.last = true, last
	return true
}

func (w *Writer) fail(err error) {
	if w.err == nil {
		w.err = fmt.Errorf("segment %s: %w", w.dir, err)
	}
}

// Size returns the bytes of chunks and index written so far.
func (w *Writer) Size() int64 { return w.out[chunksFile].Size() + w.out[indexFile].Size() }

// Err returns the first error.
func (w *Writer) Err() error {
	if w.err == nil {
		w.err = w.out[chunksFile].Err()
	}
	return w.err
}

// Finish makes the segment durable under its name. A segment without points is an
// error. A failure leaves nothing, as far as the file system lets it clean up.
func (w *Writer) Finish() (Manifest, error) {
	if err := w.finish(); err != nil {
		w.Abort()
		return Manifest{}, err
	}
	return w.manifest, nil
}

func (w *Writer) finish() error {
	if w.Err() == nil && w.manifest.Series == 0 {
		w.fail(errors.New("no points"))
	}
	if w.err != nil {
		return w.err
	}
	if err := w.finishIndex(); err != nil {
		return err
	}
	w.table.Write(w.out[seriesFile], w.out[postingsFile])
	for i, f := range w.files {
		size, hash, err := w.out[i].Finish()
		if err == nil {
			err = f.Sync()
		}
		w.files[i] = nil
		if err = errors.Join(err, f.Close()); err != nil {
			return err
		}
		w.manifest.Files[i] = File{fileNames[i], size, hash}
	}
	temp := w.dir + TempSuffix
	if err := vfs.WriteFile(w.fs, filepath.Join(temp, ManifestFile), w.manifest.Encode()); err != nil {
		return err
	}
	if err := w.fs.SyncDir(temp); err != nil {
		return err
	}
	if err := w.fs.Rename(temp, w.dir); err != nil {
		return err
	}
	if err := w.fs.SyncDir(filepath.Dir(w.dir)); err != nil {
		_ = vfs.RemoveAll(w.fs, w.dir) // the first error is the one to report
		return err
	}
	return nil
}

// Abort removes what was written. After a successful Finish it does nothing.
func (w *Writer) Abort() {
	for i, f := range w.files {
		if f != nil {
			_ = f.Close()
			w.files[i] = nil
		}
	}
	_ = vfs.RemoveAll(w.fs, w.dir+TempSuffix) // its name marks a leftover as garbage
}
