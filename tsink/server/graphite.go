package server

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/tsink/ingest/graphite"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const retryPause = 250 * time.Millisecond

func (s *Server) serveGraphite(stop, work context.Context) error {
	listener, ok := s.sockets.graphite.(*net.TCPListener)
	if !ok {
		return nil
	}
	var connections sync.WaitGroup
	defer connections.Wait()
	defer listener.Close()
	sc, err := s.scope(s.config.Graphite.Tenant)
	if err != nil {
		return err
	}
	// A connection that waits to be accepted has often sent all it had already.
	d := drainer{socket: acceptDeadline{listener}}
	defer d.watch(stop, s.config.ShutdownTimeout)()
	slots := semaphore.NewWeighted(int64(s.config.Max.Connections))
	for slots.Acquire(work, 1) == nil {
		d.arm()
		conn, err := listener.Accept()
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		} else if err != nil {
			s.log.Warn("cannot accept a Graphite connection", "err", err)
			time.Sleep(retryPause) // out of descriptors, most likely
			slots.Release(1)
			continue
		}
		connections.Go(func() {
			defer slots.Release(1)
			defer conn.Close()
			s.receiveGraphite(stop, work, conn, sc)
		})
	}
	return nil
}

type acceptDeadline struct{ *net.TCPListener }

func (l acceptDeadline) SetReadDeadline(t time.Time) error { return l.SetDeadline(t) }

// receiveGraphite stores the whole lines of each read as one batch, so that a quiet
// sender waits for nothing and a busy one, whose data piles up meanwhile, makes few batches.
func (s *Server) receiveGraphite(stop, work context.Context, conn net.Conn, sc *scope) {
	d := drainer{socket: conn, idle: s.config.Graphite.IdleTimeout}
	defer d.watch(stop, s.config.ShutdownTimeout)()
	refused := s.metrics.refused.WithLabelValues("graphite")
	buf, held := make([]byte, graphite.MaxLine), 0
	for skipping := false; ; {
		d.arm()
		n, err := conn.Read(buf[held:])
		data := buf[:held+n]
		if skipping {
			_, data, _ = bytes.Cut(data, []byte("\n"))
			skipping = data == nil
		}
		whole := bytes.LastIndexByte(data, '\n') + 1
		if errors.Is(err, io.EOF) {
			whole = len(data)
		}
		if whole > 0 && !s.storeGraphite(work, data[:whole], sc) {
			return
		}
		held = copy(buf, data[whole:])
		if held == len(buf) || held > 0 && err != nil { // too long, or cut short
			refused.Inc()
			held, skipping = 0, true
		}
		if err != nil {
			return
		}
	}
}

// storeGraphite retries while that can help. The protocol has no answer, so not reading
// is the only way to make a sender wait.
func (s *Server) storeGraphite(ctx context.Context, lines []byte, sc *scope) (goOn bool) {
	for {
		leave, err := s.enter(ctx, sc, classIngest)
		if err == nil {
			sc.part.Received(len(lines))
			wb := s.newWriteBatcher(ctx, sc, "graphite")
			err = wb.finish(graphite.Read(lines, graphite.Options{Scale: wb.scale(), Now: wb.now(), KeepNames: s.config.KeepNames}, wb))
			wb.release()
			leave()
		}
		if err == nil {
			return true
		}
		if _, partial := errors.AsType[*outcome](err); partial {
			s.log.Debug("refused Graphite lines", "err", err)
			return true
		}
		if s.log.Warn("cannot store Graphite lines", "err", err); !classify(err).retryable() {
			return false
		}
		if !sched.Sleep(ctx, 4*retryPause) {
			return false
		}
	}
}
