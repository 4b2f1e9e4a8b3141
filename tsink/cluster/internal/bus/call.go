package bus

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// The caller pulls an answer frame by frame, so a slow one holds its peer back and
// nothing piles up in NATS. A frame is one of these bytes, and data.
const (
	frameMore byte = iota
	frameLast
	frameError
)

const (
	frameBytes = 256 << 10
	// A busy handler sends an empty frame this often, to tell it from a dead one.
	keepAlive = time.Second
	timeout   = 5 * keepAlive
	// abandonAfter ends an answer that nobody pulls.
	abandonAfter = 2 * time.Minute
)

// Handler answers a call by writing to w.
type Handler func(ctx context.Context, request []byte, w io.Writer) error

// Service serves calls.
type Service struct {
	ctx     context.Context
	handle  Handler
	prefix  int
	sub     *nats.Subscription
	running sync.WaitGroup

	mu      sync.Mutex
	answers map[string]*answer // nil once closed
}

// answer is the io.Writer of a handler.
type answer struct {
	ctx     context.Context
	cancel  context.CancelFunc
	abandon *time.Timer
	frames  chan []byte
	filling []byte
}

// Serve answers the calls to subject until ctx ends. Close the service after that.
func (b *Bus) Serve(ctx context.Context, subject string, handle Handler) (s *Service, err error) {
	s = &Service{ctx: ctx, handle: handle, prefix: len(subject) + 1, answers: map[string]*answer{}}
	s.sub, err = b.Conn.Subscribe(subject+".*.*", s.receive)
	return s, err
}

// Close waits for the handlers.
func (s *Service) Close() {
	_ = s.sub.Unsubscribe() // fails only if the connection is closed already
	s.mu.Lock()
	s.answers = nil
	s.mu.Unlock()
	s.running.Wait()
}

func (s *Service) receive(m *nats.Msg) {
	verb, id := m.Subject[s.prefix], m.Subject[s.prefix+2:]
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.answers[id]
	switch {
	case s.answers == nil:
		return
	case verb == 'o':
		a = s.start(id, m.Data)
	case a == nil:
		_ = m.Respond(errorFrame(fmt.Errorf("%w: the peer has dropped the answer", tsink.ErrUnavailable)))
		return
	case verb == 'c':
		a.cancel()
		return
	}
	a.abandon.Reset(abandonAfter)
	s.running.Go(func() {
		frame := []byte{frameMore}
		select {
		case frame = <-a.frames:
		case <-a.ctx.Done():
			frame = errorFrame(tsink.ErrClosed)
		case <-time.After(keepAlive):
		}
		if m.Respond(frame) != nil || frame[0] != frameMore {
			a.cancel()
		}
	})
}

func (s *Service) start(id string, request []byte) *answer {
	a := &answer{frames: make(chan []byte, 1), filling: []byte{frameMore}}
	a.ctx, a.cancel = context.WithCancel(s.ctx)
	a.abandon = time.AfterFunc(abandonAfter, a.cancel)
	s.answers[id] = a
	s.running.Go(func() {
		if err := s.handle(a.ctx, request, a); err != nil {
			a.filling = errorFrame(err)
		} else {
			a.filling[0] = frameLast
		}
		_ = a.send() // the caller may have gone
		<-a.ctx.Done()
		a.abandon.Stop()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.answers, id)
	})
	return a
}

func errorFrame(err error) []byte { return wire.AppendError([]byte{frameError}, err) }

func (a *answer) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		take := min(len(p)-n, frameBytes-len(a.filling))
		a.filling = append(a.filling, p[n:n+take]...)
		if n += take; len(a.filling) == frameBytes {
			err = a.send()
		}
	}
	return n, err
}

func (a *answer) send() error {
	frame := a.filling
	a.filling = []byte{frameMore}
	select {
	case a.frames <- frame:
		return nil
	case <-a.ctx.Done():
		return a.ctx.Err()
	}
}

// Call returns the answer to a request, which is sent by the first Read. A peer that does
// not respond is tsink.ErrUnavailable; an answer never ends early without an error.
func (b *Bus) Call(ctx context.Context, subject string, request []byte) io.ReadCloser {
	return &reply{ctx: ctx, conn: b.Conn, subject: subject, id: rand.Text(), verb: ".o.", request: request}
}

type reply struct {
	ctx               context.Context
	conn              *nats.Conn
	subject, verb, id string
	request, data     []byte
	err               error
}

func (r *reply) Read(p []byte) (int, error) {
	for len(r.data) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.data, r.err = r.pull()
	}
	n := copy(p, r.data)
	r.data = r.data[n:]
	return n, nil
}

func (r *reply) pull() ([]byte, error) {
	ctx, cancel := context.WithTimeout(r.ctx, timeout)
	defer cancel()
	m, err := r.conn.RequestWithContext(ctx, r.subject+r.verb+r.id, r.request)
	r.verb, r.request = ".n.", nil
	if r.ctx.Err() != nil {
		return nil, r.ctx.Err()
	} else if err != nil || len(m.Data) == 0 {
		return nil, fmt.Errorf("%w: no answer (%v)", tsink.ErrUnavailable, err) //nolint:errorlint // its time-out is not the caller's
	}
	switch m.Data[0] {
	case frameMore:
		return m.Data[1:], nil
	case frameLast:
		return m.Data[1:], io.EOF
	}
	d := binio.NewDecoder(m.Data[1:])
	return nil, wire.ReadError(&d)
}

func (r *reply) Close() error {
	if r.err != io.EOF { //nolint:errorlint // never wrapped
		_ = r.conn.Publish(r.subject+".c."+r.id, nil) // or the peer abandons it later
	}
	return nil
}
