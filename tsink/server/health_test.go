package server

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// faultyStore has whatever health a test gives it.
type faultyStore struct {
	*tsink.DB
	fault atomic.Pointer[error]
}

func (s *faultyStore) Health() error {
	if err := s.fault.Load(); err != nil {
		return *err
	}
	return nil
}

// logLines is a log that a test can wait on. It drops what no one reads.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}

func (l logLines) await(t *testing.T, part string) {
	t.Helper()
	for timeout := time.After(10 * time.Second); ; {
		select {
		case line := <-l:
			if strings.Contains(line, part) {
				return
			}
		case <-timeout:
			t.Fatalf("%q was not logged", part)
		}
	}
}

func TestWhatHealthReportsShowsInReadyMetricsAndTheLog(t *testing.T) {
	store, log := new(faultyStore), make(logLines, 100)
	f := start(t, func(f *fixture) {
		f.wrap = func(db *tsink.DB) tsink.Store { store.DB = db; return store }
		f.config.StateRefresh, f.config.Logger = time.Millisecond, slog.New(slog.NewTextHandler(log, nil))
	})
	for _, c := range []struct {
		cause         error
		status        int
		text, problem string
	}{
		{tsink.ErrDiskFull, 503, "the disk is full", "disk_full"},
		{tsink.ErrDataLost, 200, "data was lost", "data_lost"},
		{tsink.ErrQuarantined, 200, "damaged", "corrupt"},
		{tsink.ErrUnavailable, 200, "cannot be reached", "unavailable"},
		{tsink.ErrUnhealthy, 200, "background work", "background"},
		{errors.New("unheard of"), 200, "unhealthy", "other"},
	} {
		store.fault.Store(new(fmt.Errorf("/private/file: %w", c.cause)))
		for _, path := range []string{"/ready", "/-/ready", "/health"} {
			if a := f.get(path).is(c.status, c.text); strings.Contains(a.body, "private") {
				t.Errorf("%s names a file to anyone: %s", path, a.body)
			}
		}
		f.get("/metrics").is(200, `tsink_health_problem{problem="`+c.problem+`"} 1`)
		log.await(t, "/private/file: "+c.cause.Error())
	}
	store.fault.Store(nil)
	log.await(t, "healthy again")
	f.get("/metrics").is(200, `tsink_health_problem{problem="disk_full"} 0`, "tsink_refusing_writes 0")
	if a := f.get("/ready").is(200); a.body != "ok\n" {
		t.Errorf("got %q", a.body)
	}
}

func TestAFullDiskFailsReady(t *testing.T) {
	f := start(t)
	f.post("/write", "m value=1").is(204)
	f.fs.SetCapacity(1)
	f.post("/write", "s value=\""+strings.Repeat("x", 1<<20)+"\"").is(503, "disk is full")
	f.get("/ready").is(503, "the disk is full")
	f.get("/metrics").is(200, "tsink_refusing_writes 1")
	f.fs.SetCapacity(1 << 40)
	f.post("/write", "m value=1").is(204)
	f.get("/ready").is(200, "ok")
}
