package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/graphite"
)

func withListeners(f *fixture) {
	f.config.StatsD.Listen, f.config.Graphite.Listen, f.config.StatsD.FlushInterval = "127.0.0.1:0", "127.0.0.1:0", time.Hour
}

// counted checks a line of /metrics, also after the server has drained.
func (f *fixture) counted(line string) {
	f.Helper()
	w := httptest.NewRecorder()
	f.server.ServeHTTP(w, httptest.NewRequest("GET", "http://localhost/metrics", nil))
	if !strings.Contains(w.Body.String(), line+"\n") {
		f.Fatalf("no %s in %s", line, w.Body)
	}
}

func TestBadStatsDLinesAreCountedAndTheirNeighboursStored(t *testing.T) {
	f := start(t, withListeners)
	f.dial(f.server.StatsDAddr(), "app.hits:1|c\n:1|c\napp.hits:1|c|\napp.hits:5|g\napp.hits:1|c|@0\napp.hits:2|c|@0.5\nheat:21|g|#room:a")
	f.drain()
	f.holds("{}", "app_hits 5", `heat{room="a"} 21`)
	f.counted(`tsink_ingest_refused_total{protocol="statsd"} 4`)
}

func TestStatsDIsFlushedEachInterval(t *testing.T) {
	store, wrap := stall()
	f := start(t, withListeners, wrap, func(f *fixture) { f.config.StatsD.FlushInterval = 10 * time.Millisecond })
	f.dial(f.server.StatsDAddr(), "hits:3|c")
	for range 2 {
		<-store.entered
		store.proceed <- struct{}{}
	}
	<-store.entered
	f.holds("hits", "hits 3 3")
	close(store.proceed)
	go func() {
		for range store.entered { // the flushes that remain
		}
	}()
	f.drain()
	close(store.entered)
}

func TestGraphiteLinesAreStoredHoweverTheyAreCut(t *testing.T) {
	f := start(t, withListeners)
	open := f.dial(f.server.GraphiteAddr(), "a.b;host=x 1 10\nbad line\n"+strings.Repeat("x", 2*graphite.MaxLine)+" 1 1\na.b;ho")
	_, err := fmt.Fprint(open, "st=x 2 20\r\ncut 1 12")
	f.must(err)
	f.must(f.dial(f.server.GraphiteAddr(), "last 3 30").Close())
	f.drain()
	f.holds("{}", `a_b{host="x"} 1 2`, "last 3")
	f.counted(`tsink_ingest_refused_total{protocol="graphite"} 3`)
}

func TestStoppingFinishesTheWritesUnderWay(t *testing.T) {
	store, wrap := stall()
	f := start(t, wrap)
	writing := inBackground(func() answer { return f.post("/write", "m value=1") })
	<-store.entered
	go f.drain()
	<-f.server.draining.Done()
	if ready, _ := f.server.readiness(); ready {
		t.Error("a draining server is ready")
	}
	close(store.proceed)
	(<-writing).is(204)
	f.crash()
	f.holds("m", "m 1")
}

func TestStoppingCutsOffWhatOutlastsTheTimeout(t *testing.T) {
	store, wrap := stall()
	f := start(t, wrap, func(f *fixture) { f.config.ShutdownTimeout = time.Millisecond })
	f.dial(f.server.Addr(), "GET /api/v1/labels HTTP/1.1\r\nHost: localhost\r\n\r\n")
	<-store.entered
	started := time.Now()
	if f.drain(); time.Since(started) > 10*time.Second {
		t.Errorf("stopping took %v", time.Since(started))
	}
}

func TestTheServerStoresItsOwnMetricsFromTheStart(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.SelfMetrics, f.config.SelfMetricsInterval = true, time.Hour })
	f.drain()
	f.holds("tsink_healthy", fmt.Sprintf(`tsink_healthy{instance=%q,job="tsink"} 1`, f.server.Addr()))
}

func TestABadConfigurationOrABusyPortIsAnError(t *testing.T) {
	f := start(t)
	config := f.config
	config.Max.Reads = 0
	if _, err := New(f.db, config); !errors.Is(err, tsink.ErrInvalid) || !strings.Contains(err.Error(), "max-reads") {
		t.Errorf("no reads: %v", err)
	}
	config = f.config
	config.Graphite.Listen = f.server.Addr().String()
	second, err := New(f.db, config)
	f.must(err)
	if _, ok := errors.AsType[*net.OpError](second.Listen()); !ok {
		t.Error("two listeners share a port")
	}
}

func TestAServerThatIsMountedElsewhereStillFollowsItsAccounts(t *testing.T) {
	f := start(t)
	config := DefaultConfig()
	config.State, config.StateRefresh, config.SelfMetricsInterval = FileState(vfs.NewMem(), "data"), time.Millisecond, time.Hour
	accounts := got(OpenAccounts(t.Context(), config.State))
	token := got(accounts.Create(t.Context(), Account{Name: "grafana", Roles: []string{"reader"}, Tenants: []string{"default"}}))
	s := got(New(f.db, config))
	host := httptest.NewServer(http.StripPrefix("/tsink", s))
	defer host.Close()
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- s.Serve(ctx) }()

	f.url = host.URL + "/tsink"
	f.reads(token, 200)
	f.must(accounts.SetDisabled(t.Context(), "grafana", true))
	for deadline := time.Now().Add(time.Minute); f.as(token, "", "GET", "/api/v1/labels", "").status != 401; {
		if time.Now().After(deadline) {
			t.Fatal("the disabled account still reads")
		}
	}
	stop()
	f.must(<-done)
	f.holds("tsink_build_info", fmt.Sprintf(`tsink_build_info{goversion=%q,job="tsink"} 1`, runtime.Version()))
}
