// Package text turns the bytes of a file, as people and their tools save it,
// into lines of UTF-8: [Decompress], then [Decode], then [Lines].
//
// Everything streams. Nothing here is safe for concurrent use.
package text

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	bufferSize = 64 << 10
	// maxWindow is what zstd --long uses, and bounds the decoder's memory.
	maxWindow = 128 << 20
)

// Decompress returns the content of r and the name of its compression, which
// it tells from the first bytes: "gzip", "zstd", "bzip2", or "" for none.
// Closing the result does not close r.
func Decompress(r io.Reader) (io.ReadCloser, string, error) {
	in := bufio.NewReaderSize(r, bufferSize)
	head, err := in.Peek(6)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, "", err
	}
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	switch {
	case starts("\x1f\x8b"):
		z, err := gzip.NewReader(in)
		if err != nil {
			return nil, "", fmt.Errorf("gzip stream: %w", err)
		}
		return stream{z, "gzip"}, "gzip", nil
	case starts("\x28\xb5\x2f\xfd"), len(head) > 3 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18":
		z, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, "", fmt.Errorf("zstd stream: %w", err)
		}
		return stream{z.IOReadCloser(), "zstd"}, "zstd", nil
	case starts("BZh") && len(head) == 6 && (string(head[4:]) == "1A" || string(head[4:]) == "\x17\x72"):
		return stream{io.NopCloser(bzip2.NewReader(in)), "bzip2"}, "bzip2", nil
	case starts("PK\x03\x04"), starts("\xd0\xcf\x11\xe0"):
		return nil, "", errors.New("this is a zip archive or a spreadsheet workbook: unpack it, or save the sheet as CSV")
	case starts("PAR1\x15"), starts("ARROW1"), starts("\x89HDF"), starts("%PDF-"), starts("7z\xbc\xaf"):
		return nil, "", errors.New("this is a Parquet, Arrow, HDF, PDF or 7z file, and not text: save its table as CSV")
	case starts("\xfd7zXZ"):
		return nil, "", errors.New("xz compression is not read: pipe the file through xz -dc")
	}
	return io.NopCloser(in), "", nil
}

// stream names the compression in errors, which are otherwise as bare as
// "unexpected EOF".
type stream struct {
	io.ReadCloser
	name string
}

func (s stream) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("%s stream: %w", s.name, err)
	}
	return n, err
}
