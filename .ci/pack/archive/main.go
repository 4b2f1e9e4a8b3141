// Command archive packs a folder into a .zip or a .tar.gz whose bytes depend on the files' names
// and contents alone. The tar and zip of different systems cannot be made to agree on that.
//
//	archive FOLDER UNIX-TIME FILE
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 4 {
		log.Fatal("usage: archive FOLDER UNIX-TIME FILE")
	}
	seconds, err := strconv.ParseInt(os.Args[2], 10, 64)
	if err != nil {
		log.Fatal(err)
	}
	pack := packTar
	if strings.HasSuffix(os.Args[3], ".zip") {
		pack = packZip
	}
	var out bytes.Buffer
	if err = pack(&out, os.Args[1], time.Unix(seconds, 0).UTC()); err == nil {
		err = os.WriteFile(os.Args[3], out.Bytes(), 0o644)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func packTar(out *bytes.Buffer, folder string, at time.Time) error {
	compressed := gzip.NewWriter(out)
	w := tar.NewWriter(compressed)
	err := eachFile(folder, func(name string, mode fs.FileMode, data []byte) error {
		err := w.WriteHeader(&tar.Header{Name: name, Mode: int64(mode), Size: int64(len(data)), ModTime: at})
		if err == nil {
			_, err = w.Write(data)
		}
		return err
	})
	return errors.Join(err, w.Close(), compressed.Close())
}

func packZip(out *bytes.Buffer, folder string, at time.Time) error {
	w := zip.NewWriter(out)
	err := eachFile(folder, func(name string, mode fs.FileMode, data []byte) error {
		header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: at}
		header.SetMode(mode)
		file, err := w.CreateHeader(header)
		if err == nil {
			_, err = file.Write(data)
		}
		return err
	})
	return errors.Join(err, w.Close())
}

// eachFile visits the files in order of name, with modes that no umask has touched.
func eachFile(folder string, visit func(name string, mode fs.FileMode, data []byte) error) error {
	parent := os.DirFS(filepath.Dir(folder))
	return fs.WalkDir(parent, filepath.Base(folder), func(name string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() {
			return err
		}
		info, err := e.Info()
		if err != nil {
			return err
		}
		data, err := fs.ReadFile(parent, name)
		if err != nil {
			return err
		}
		if info.Mode()&0o100 != 0 {
			return visit(name, 0o755, data)
		}
		return visit(name, 0o644, data)
	})
}
