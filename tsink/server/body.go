package server

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxPooledBytes keeps one huge request from pinning its memory.
	maxPooledBytes = 8 << 20
	// smallBytes is read unmeasured. It stops short of where the buffer would double again.
	smallBytes = 2<<20 - 2*bytes.MinRead
	// maxPublicBytes bounds a form that needs no credentials and waits in no queue.
	maxPublicBytes = 16 << 10
	// No snappy element yields more than 64 bytes from 3.
	maxSnappyRatio = 22
)

// body is a request's body, whole, so that one cut short stores nothing.
type body struct {
	data          []byte // decompressed; valid until release
	sent, decoded bytes.Buffer
	gzip          gzip.Reader
}

var bodies = sync.Pool{New: func() any { return new(body) }}

func (b *body) release() {
	if b.sent.Cap()+b.decoded.Cap() <= maxPooledBytes {
		b.sent.Reset()
		b.decoded.Reset()
		bodies.Put(b)
	}
}

// limitBody bounds the size of a request's body and the time it may take. The HTTP
// server lifts the deadline once the body has been read.
func (s *Server) limitBody(rt *route, w http.ResponseWriter, r *http.Request) {
	if r.ContentLength == 0 || r.Body == nil {
		return
	}
	limit := s.config.Max.BodySize
	if rt.resource == public {
		limit = min(limit, maxPublicBytes)
	}
	r.Body = http.MaxBytesReader(w, r.Body, limit)
	// As for writing, no deadlines means no socket.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(s.config.BodyTimeout))
}

// readBody reads and decompresses the body, by the encoding it names or else by the one given.
func (s *Server) readBody(c *call, encoding string) (*body, error) {
	if limit := s.config.Max.BodySize; c.r.ContentLength > limit {
		return nil, unreadable(&http.MaxBytesError{Limit: limit})
	}
	b := bodies.Get().(*body)
	n, err := b.sent.ReadFrom(c.r.Body)
	if c.scope != nil {
		c.scope.part.Received(int(n))
	}
	if err != nil {
		err = unreadable(err)
	} else {
		err = b.decode(strings.ToLower(cmp.Or(c.r.Header.Get("Content-Encoding"), encoding)), s.config.Max.DecodedSize)
	}
	if err != nil {
		b.release()
		return nil, err
	}
	return b, nil
}

func unreadable(err error) error {
	if large, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return refuse(http.StatusRequestEntityTooLarge, "the body is over the limit of %d bytes; see max-body-size", large.Limit)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return refuse(http.StatusRequestTimeout, "the body did not arrive in time; see body-timeout")
	}
	return badRequest("reading the request: %w", err)
}

var errExpands = errors.New("expands too far")

func (b *body) decode(encoding string, limit int64) (err error) {
	switch sent := b.sent.Bytes(); encoding {
	case "", "identity":
		if b.data = sent; int64(len(sent)) > limit {
			err = errExpands
		}
	case "snappy":
		err = b.unsnappy(sent, limit)
	case "gzip", "x-gzip":
		err = b.expand(&b.gzip, func() error { return b.gzip.Reset(bytes.NewReader(sent)) }, limit)
	case "zstd":
		err = b.unzstd(sent, limit)
	default:
		return refuse(http.StatusUnsupportedMediaType, "unknown Content-Encoding %.40q: use gzip, zstd or snappy", encoding)
	}
	switch {
	case errors.Is(err, errExpands):
		return refuse(http.StatusRequestEntityTooLarge, "the body decodes to over the limit of %d bytes; see max-decoded-size", limit)
	case err != nil:
		return badRequest("the body is not valid %s: %w", encoding, err)
	}
	return nil
}

func (b *body) unsnappy(sent []byte, limit int64) error {
	n, err := snappy.DecodedLen(sent)
	switch {
	case errors.Is(err, snappy.ErrTooLarge) || int64(n) > limit:
		return errExpands
	case err != nil || n/maxSnappyRatio > len(sent):
		return snappy.ErrCorrupt
	}
	b.decoded.Grow(n)
	b.data, err = snappy.Decode(b.decoded.AvailableBuffer()[:n], sent)
	return err
}

func (b *body) unzstd(sent []byte, limit int64) error {
	r, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(uint64(max(limit, maxPooledBytes))))
	if err != nil {
		return err
	}
	defer r.Close()
	return b.expand(r, func() error { return r.Reset(bytes.NewReader(sent)) }, limit)
}

// expand reads a stream whose size is not known. A small one is read once. A large one is
// measured first, so that nothing is allocated for one that is over the limit.
func (b *body) expand(r io.Reader, rewind func() error, limit int64) error {
	if err := rewind(); err != nil {
		return err
	}
	small := min(limit, smallBytes)
	n, err := b.decoded.ReadFrom(io.LimitReader(r, small+1))
	if b.data = b.decoded.Bytes(); err != nil || n <= small {
		return err
	}
	rest, err := io.Copy(io.Discard, io.LimitReader(r, limit+1-n))
	if n += rest; n > limit {
		return errExpands
	}
	if err := cmp.Or(err, rewind()); err != nil {
		return err
	}
	b.data = make([]byte, n)
	_, err = io.ReadFull(r, b.data)
	return err
}
