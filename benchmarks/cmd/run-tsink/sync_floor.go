package main

import (
	"path/filepath"
	"time"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/binio/vfs"
)

func init() { runner.Register("sync-floor", syncFloor) }

// syncFloor measures a log with one fdatasync a row, at its best: the file is written
// beforehand, so no sync has to update its size or extents.
func syncFloor(r *runner.Run) error {
	const rowBytes, maxRows = 64, 16384
	f, err := vfs.OS().Create(filepath.Join(r.Dir, "log"))
	if err != nil {
		return err
	}
	defer f.Close()
	// Page by page, or the system may cache the file in larger units and sync them whole.
	for range rowBytes * maxRows / 4096 {
		if _, err := f.Write(make([]byte, 4096)); err != nil {
			return err
		}
	}
	if err := f.Sync(); err != nil {
		return err
	}
	row, rows, start := make([]byte, rowBytes), 0, time.Now()
	for ; rows < maxRows && time.Since(start) < 300*time.Millisecond; rows++ {
		if _, err := f.WriteAt(row, int64(rows*rowBytes)); err != nil {
			return err
		}
		if err := f.Sync(); err != nil {
			return err
		}
	}
	r.Metrics["rate"] = float64(rows) / time.Since(start).Seconds()
	return nil
}
