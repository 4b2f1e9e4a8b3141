package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// statsdBuffer rides out a burst or a flush. The system may grant less.
const statsdBuffer = 8 << 20

func (s *Server) serveStatsD(stop, work context.Context) error {
	socket := s.sockets.statsd
	if socket == nil {
		return nil
	}
	defer socket.Close()
	sc, err := s.scope(s.config.StatsD.Tenant)
	if err != nil {
		return err
	}
	// A flush that has begun is not cut short, as it may hold values that no later one has.
	flush := func(context.Context) error { return s.flushStatsD(work, sc) }
	jobs := sched.New(work, s.log)
	jobs.Register(&sched.Job{Name: "storing StatsD metrics", Interval: s.config.StatsD.FlushInterval, Run: flush})
	jobs.Start()
	err = s.receiveStatsD(stop, socket, sc)
	jobs.Stop()
	if err := flush(work); err != nil {
		s.log.Warn("cannot store StatsD metrics", "err", err)
	}
	return err
}

func (s *Server) receiveStatsD(stop context.Context, socket net.PacketConn, sc *scope) error {
	if udp, ok := socket.(*net.UDPConn); ok {
		_ = udp.SetReadBuffer(statsdBuffer)
	}
	d := drainer{socket: socket}
	defer d.watch(stop, s.config.ShutdownTimeout)()
	refused := s.metrics.refused.WithLabelValues("statsd")
	bad := func(err error) {
		refused.Inc()
		s.log.Debug("refused a StatsD line", "err", err)
	}
	for packet := make([]byte, 64<<10); ; {
		d.arm()
		n, _, err := socket.ReadFrom(packet)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		} else if err != nil {
			return fmt.Errorf("statsd: %w", err)
		}
		sc.part.Received(n)
		sc.statsd.Add(packet[:n], bad)
	}
}

// flushStatsD loses no count when it fails: the next flush stores the totals again.
func (s *Server) flushStatsD(ctx context.Context, sc *scope) error {
	wb := s.newWriteBatcher(ctx, sc, "statsd")
	defer wb.release()
	wb.place = "metric"
	return wb.finish(sc.statsd.Flush(wb.now(), wb))
}
