package runner

import (
	"errors"
	"io/fs"
	"path/filepath"
)

// compact merges a closed store fully and reports the length of all its files.
func compact(r *Run) error {
	store, err := r.open()
	if err != nil {
		return err
	}
	if err := errors.Join(r.Profile("compact", store.Compact), store.Close(), r.dispose()); err != nil {
		return err
	}
	return filepath.WalkDir(r.Dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			r.Metrics["bytes"] += float64(info.Size())
		}
		return err
	})
}
