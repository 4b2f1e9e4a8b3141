package promjson

import (
	"bytes"
	"fmt"
	"io"

	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// position turns the decoder's offsets into line numbers, and bounds how much
// the decoder may buffer, which it would not do itself.
type position struct {
	r      io.Reader
	ahead  bytes.Buffer // what has been read from offset on
	offset int64
	line   int
}

func (p *position) Read(b []byte) (int, error) {
	if p.ahead.Len() > MaxSeries {
		return 0, fmt.Errorf("a series is %w: the limit is %d bytes", text.ErrTooLong, MaxSeries)
	}
	n, err := p.r.Read(b[:min(len(b), 1<<20)])
	p.ahead.Write(b[:n])
	return n, err
}

// advance moves on to offset and returns its line.
func (p *position) advance(offset int64) int {
	p.line += bytes.Count(p.ahead.Next(int(offset-p.offset)), []byte("\n"))
	p.offset = offset
	return p.line
}
