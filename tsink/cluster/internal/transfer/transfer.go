// Package transfer copies a folder of unchanging files between nodes. The receiver says
// how much of a file it has, with a hash, so a copy resumes wherever it stopped, also from
// a newer snapshot that shares files with the last.
package transfer

import (
	"errors"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio/vfs"
)

// File is an entry of the folder.
type File struct {
	Name string `json:"name"` // relative, with slashes
	Size int64  `json:"size"`
	Dir  bool   `json:"dir,omitempty"`
}

// Request asks for what follows the first Have bytes of a file, if those have that Hash,
// and otherwise for all of it. The answer starts with a byte that is 1 in the first case.
type Request struct {
	Name string `json:"name"`
	Have int64  `json:"have"`
	Hash uint64 `json:"hash,string"`
}

// List returns all that is in dir, each folder before its entries.
func List(fs vfs.FS, dir string) (files []File, err error) {
	for folders := []string{""}; len(folders) > 0; folders = folders[1:] {
		names, err := fs.List(filepath.Join(dir, folders[0]))
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			name = path.Join(folders[0], name)
			info, err := fs.Stat(filepath.Join(dir, name))
			if err != nil {
				return nil, err
			}
			if info.Dir {
				folders, info.Size = append(folders, name), 0
			}
			files = append(files, File{name, info.Size, info.Dir})
		}
	}
	return files, nil
}

// Size returns the bytes of all files.
func Size(files []File) (n int64) {
	for _, f := range files {
		n += f.Size
	}
	return n
}

func within(dir, name string) (string, error) {
	if !filepath.IsLocal(name) {
		return "", fmt.Errorf("the file %q is outside the snapshot", name)
	}
	return filepath.Join(dir, name), nil
}

func hashOf(r io.ReaderAt, n int64) (uint64, error) {
	h := xxhash.New()
	_, err := io.Copy(h, io.NewSectionReader(r, 0, n))
	return h.Sum64(), err
}

// Send answers a request for a file in dir.
func Send(fs vfs.FS, dir string, r Request, w io.Writer) error {
	name, err := within(dir, r.Name)
	if err != nil {
		return err
	}
	f, err := fs.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	resumes := []byte{1}
	if hash, err := hashOf(f, max(r.Have, 0)); err != nil {
		return err
	} else if hash != r.Hash || r.Have <= 0 || r.Have > f.Size() {
		r.Have, resumes[0] = 0, 0
	}
	if _, err = w.Write(resumes); err == nil {
		_, err = io.Copy(w, io.NewSectionReader(f, r.Have, f.Size()-r.Have))
	}
	return err
}

// Receiver fills a folder.
type Receiver struct {
	FS  vfs.FS
	Dir string
	// Seed is a folder, or none, that may have some of the files. It is not changed.
	Seed string
	Open func(Request) io.ReadCloser
	// Progress is told how much of all is here, and how much has just come. It may delay
	// or end the transfer.
	Progress func(have int64, received int) error

	have int64
}

// Fetch makes the folder hold exactly files, durably. After an error, call it again.
func (r *Receiver) Fetch(files []File) error {
	if err := vfs.MkdirAll(r.FS, r.Dir); err != nil {
		return err
	}
	present, err := List(r.FS, r.Dir)
	for i := 0; err == nil && i < len(present); i++ {
		if p := present[i]; !slices.ContainsFunc(files, func(f File) bool { return f.Name == p.Name && f.Dir == p.Dir }) {
			err = vfs.RemoveAll(r.FS, filepath.Join(r.Dir, p.Name))
		}
	}
	r.have = 0
	folders := []string{r.Dir}
	for i := 0; err == nil && i < len(files); i++ {
		var name string
		if name, err = within(r.Dir, files[i].Name); err != nil {
			break
		} else if files[i].Dir {
			folders, err = append(folders, name), vfs.MkdirAll(r.FS, name)
		} else {
			err = r.fetch(name, files[i])
		}
	}
	for i := 0; err == nil && i < len(folders); i++ {
		err = r.FS.SyncDir(folders[i])
	}
	return err
}

// request describes what there is of a file. One of the seed's is tried only if it could be
// the whole, as a link must never be written to.
func (r *Receiver) request(name string, file File) (q Request, from string) {
	for _, from := range []string{name, filepath.Join(r.Seed, file.Name)} {
		if f, err := r.FS.Open(from); err == nil {
			q = Request{Name: file.Name, Have: f.Size()}
			if from == name || r.Seed != "" && q.Have == file.Size {
				q.Hash, err = hashOf(f, q.Have)
			}
			if f.Close(); err == nil && q.Hash != 0 {
				return q, from
			}
		}
	}
	return Request{Name: file.Name}, name
}

func (r *Receiver) fetch(name string, file File) (err error) {
	q, from := r.request(name, file)
	answer := r.Open(q)
	defer answer.Close()
	buf := make([]byte, 256<<10)
	if _, err := io.ReadFull(answer, buf[:1]); err != nil {
		return err
	}
	var out vfs.File
	if buf[0] == 0 {
		if q.Have, err = 0, vfs.RemoveAll(r.FS, name); err == nil {
			out, err = r.FS.Create(name)
		}
	} else {
		if from != name {
			err = vfs.LinkOrCopy(r.FS, from, name)
		}
		if err == nil {
			out, err = r.FS.OpenWrite(name)
		}
	}
	if err != nil {
		return err
	}
	for at := q.Have; err == nil; {
		var n int
		n, err = answer.Read(buf)
		if _, failure := out.WriteAt(buf[:n], at); failure != nil {
			err = failure
		} else if at += int64(n); errors.Is(err, io.EOF) && at != file.Size {
			err = fmt.Errorf("%s has %d bytes in place of %d", file.Name, at, file.Size)
		} else if failure := r.Progress(r.have+at, n); failure != nil {
			err = failure
		}
	}
	if r.have += file.Size; errors.Is(err, io.EOF) {
		err = out.Sync()
	}
	return errors.Join(err, out.Close())
}
