package compaction

import (
	"context"
	"path/filepath"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// Clone makes a tree with the state v in the existing folder dir, under another
// note. Local segments are hard links where the file system allows, and remote
// ones are fetched, so the clone stands alone. After an error dir holds a part.
func (v *Version) Clone(ctx context.Context, dir string, note []byte) (*Tree, error) {
	from := v.tree
	to, err := Open(dir, Options{FS: from.fs, Salt: ^from.opts.Salt})
	if err != nil {
		return nil, err
	}
	e := Edit{Tombstones: v.Tombstones.All(), Flushed: v.Flushed, Note: note}
	for _, s := range v.Segments {
		if err = ctx.Err(); err == nil {
			err = to.copyIn(s)
		}
		if err != nil {
			to.Close()
			return nil, err
		}
		e.Add = append(e.Add, s.Manifest)
	}
	to.reserve(from.NextID() - 1)
	to.KeepDeletesAfter(0)
	if err := to.Commit(e); err != nil {
		to.Close()
		return nil, err
	}
	return to, nil
}

func (t *Tree) copyIn(s *Segment) error {
	dir := t.Dir(&s.Meta)
	if err := vfs.MkdirAll(t.fs, dir); err != nil {
		return err
	}
	for _, f := range s.Files {
		var err error
		if s.Tier == 0 {
			err = vfs.LinkOrCopy(t.fs, filepath.Join(s.Dir(), f.Name), filepath.Join(dir, f.Name))
		} else {
			err = s.CopyFile(f.Name, t.fs, dir)
		}
		if err != nil {
			return err
		}
	}
	if err := vfs.WriteFile(t.fs, filepath.Join(dir, segfmt.ManifestFile), s.Encode()); err != nil {
		return err
	}
	return t.fs.SyncDir(dir)
}
