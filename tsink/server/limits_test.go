package server

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"net"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/prometheus/prometheus/prompb"

	"github.com/tsink/tsink-go/tsink"
)

func gzipped(data []byte) []byte {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = w.Write(data)
	_ = w.Close()
	return b.Bytes()
}

func zstdOf(data []byte) []byte {
	w, _ := zstd.NewWriter(nil, zstd.WithWindowSize(1<<20))
	return w.EncodeAll(data, nil)
}

// chunked hides a body's length from the client.
func chunked(data []byte) io.Reader { return struct{ io.Reader }{bytes.NewReader(data)} }

func TestBodiesComeCompressedAndChunkedAndACutOneStoresNothing(t *testing.T) {
	f := start(t)
	for encoding, compress := range map[string]func([]byte) []byte{
		"gzip": gzipped, "zstd": zstdOf, "snappy": func(b []byte) []byte { return snappy.Encode(nil, b) },
	} {
		body := compress([]byte(encoding + " value=12345\n"))
		f.do("POST", "/write", chunked(body[:len(body)-3]), "Content-Encoding", encoding).is(400, encoding)
		f.holds(encoding)
		f.do("POST", "/write", chunked(body), "Content-Encoding", encoding).is(204)
		f.holds(encoding, encoding+" 12345")
	}
	members := append(gzipped([]byte("a value=1\n")), gzipped([]byte("b value=2\n"))...)
	f.do("POST", "/write", chunked(members), "Content-Encoding", "gzip").is(204)
	f.holds(`{__name__=~"a|b"}`, "a 1", "b 2")
}

func TestABodyThatExpandsToGigabytesIsRefusedBeforeTheAllocation(t *testing.T) {
	f := start(t)
	megabytes := make([]byte, 4<<20)
	for name, bomb := range map[string]struct {
		encoding string
		body     []byte
		status   int
	}{
		"gzip":                  {"gzip", bytes.Repeat(gzipped(megabytes), 300), 413},
		"zstd":                  {"zstd", bytes.Repeat(zstdOf(megabytes), 300), 413},
		"snappy":                {"snappy", append(binary.AppendUvarint(nil, 2<<30-1), 0, 0), 413},
		"snappy within a limit": {"snappy", append(binary.AppendUvarint(nil, 60<<20), 0, 0), 400},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		f.do("POST", "/api/v1/write", bytes.NewReader(bomb.body), "Content-Encoding", bomb.encoding).is(bomb.status)
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; spent > 24<<20 {
			t.Errorf("%s: %d MiB were allocated", name, spent>>20)
		}
	}
}

func TestBodiesOverTheLimitGet413HoweverTheyAreSent(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.Max.BodySize, f.config.Max.DecodedSize = 100, 200 })
	lines := []byte(strings.Repeat("m value=1\n", 21))
	f.post("/write", string(lines[:110])).is(413, "max-body-size")
	f.do("POST", "/write", chunked(lines[:110])).is(413, "max-body-size")
	f.do("POST", "/write", chunked(gzipped(lines)), "Content-Encoding", "gzip").is(413, "max-decoded-size")
	f.post("/api/v1/query", "query="+strings.Repeat("1%2B", 50)+"1", "Content-Type", "application/x-www-form-urlencoded").is(413)
	f.holds("m")
	f.do("POST", "/write", chunked(gzipped(lines[:200])), "Content-Encoding", "gzip").is(204)
}

// stalled is a store whose writes and listings wait to be let through.
type stalled struct {
	tsink.Store
	entered, proceed chan struct{}
}

func stall() (*stalled, func(*fixture)) {
	s := &stalled{entered: make(chan struct{}, 8), proceed: make(chan struct{})}
	return s, func(f *fixture) { f.wrap = func(db *tsink.DB) tsink.Store { s.Store = db; return s } }
}

func (s *stalled) wait(ctx context.Context) {
	s.entered <- struct{}{}
	select {
	case <-s.proceed:
	case <-ctx.Done():
	}
}

func (s *stalled) InsertWithResult(ctx context.Context, rows []tsink.Row) (tsink.Result, error) {
	s.wait(ctx)
	return s.Store.InsertWithResult(ctx, rows)
}

func (s *stalled) LabelNames(ctx context.Context, q tsink.Query) ([]string, error) {
	s.wait(ctx)
	return s.Store.LabelNames(ctx, q)
}

func inBackground(request func() answer) <-chan answer {
	done := make(chan answer, 1)
	go func() {
		defer close(done)
		done <- request()
	}()
	return done
}

func TestOverloadGets503WithRetryAfterWhileProbesAnswer(t *testing.T) {
	store, wrap := stall()
	f := start(t, wrap, func(f *fixture) { f.config.Max.Reads, f.config.Max.Writes, f.config.QueueTimeout = 1, 1, 0 })
	var held []<-chan answer
	for _, request := range []func() answer{
		func() answer { return f.post("/write", "m value=1") },
		func() answer { return f.get("/api/v1/labels") },
	} {
		held = append(held, inBackground(request))
		<-store.entered
		if request().is(503, "overloaded").header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
	}
	f.get("/healthz").is(200)
	f.get("/metrics").is(200, `code="503"`)
	close(store.proceed)
	(<-held[0]).is(204)
	(<-held[1]).is(200)
}

func TestAListingEndsAtTheQueryTimeout(t *testing.T) {
	_, wrap := stall()
	start(t, wrap, func(f *fixture) { f.config.Query.Timeout = time.Millisecond }).get("/api/v1/labels").is(503, `"timeout"`)
}

func (f *fixture) dial(addr net.Addr, text string) net.Conn {
	f.Helper()
	conn, err := net.Dial(addr.Network(), addr.String())
	f.must(err)
	f.Cleanup(func() { conn.Close() })
	f.must(conn.SetDeadline(time.Now().Add(30 * time.Second)))
	_, err = io.WriteString(conn, text)
	f.must(err)
	return conn
}

func (f *fixture) statusOn(conn net.Conn) int {
	f.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	f.must(err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestAConnectionPastTheLimitGets503(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.Max.Connections = 2 })
	for i, want := range []int{200, 200, 503} {
		if got := f.statusOn(f.dial(f.server.Addr(), "GET /api/v1/labels HTTP/1.1\r\nHost: localhost\r\n\r\n")); got != want {
			t.Errorf("connection %d got %d, want %d", i+1, got, want)
		}
	}
}

func TestSlowAndIdleClientsAreCutOff(t *testing.T) {
	const short = 200 * time.Millisecond
	f := start(t, func(f *fixture) {
		f.config.HeaderTimeout, f.config.BodyTimeout, f.config.IdleTimeout = short, short, short
	})
	noHeaders := f.dial(f.server.Addr(), "GET /healthz HTTP/1.1\r\n")
	idle := f.dial(f.server.Addr(), "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
	noBody := f.dial(f.server.Addr(), "POST /write HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\nm value=1\n")
	if got := f.statusOn(noBody); got != 408 {
		t.Errorf("half a body got %d", got)
	}
	for _, conn := range []net.Conn{noHeaders, idle} {
		_, err := io.Copy(io.Discard, conn)
		f.must(err)
	}
	f.holds("m")
}

type breaking struct{ tsink.Store }

func (s breaking) Select(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	return func(yield func(*tsink.Series, error) bool) {
		for series, err := range s.Store.Select(ctx, q) {
			if !yield(series, err) {
				return
			}
		}
		yield(nil, fmt.Errorf("segment 7: %w", tsink.ErrQuarantined))
	}
}

func TestAnExportThatBreaksOffNeverLooksWhole(t *testing.T) {
	f := start(t, func(f *fixture) { f.wrap = func(db *tsink.DB) tsink.Store { return breaking{db} } })
	f.get("/api/v1/export").is(500, "segment 7")
	f.postSnappy("/api/v1/write", request(series("m", make([]float64, 20_000)...))).is(204)
	response, err := f.client.Get(f.url + "/api/v1/export")
	if err == nil {
		defer response.Body.Close()
		_, err = io.Copy(io.Discard, response.Body)
	}
	if err == nil {
		t.Error("the export ended as if whole")
	}
}

func TestAStrangerCannotMakeTheServerHoldALargeForm(t *testing.T) {
	f := start(t, withTokens)
	for _, path := range []string{"/query", "/api/v1/status/buildinfo"} {
		f.post(path, "q=CREATE+DATABASE+a", "Content-Type", "application/x-www-form-urlencoded").is(200)
		f.post(path, "q=CREATE+DATABASE+"+strings.Repeat("a", maxPublicBytes), "Content-Type", "application/x-www-form-urlencoded").is(413)
	}
}

func TestADeepExpressionIsRefusedBeforeItIsParsed(t *testing.T) {
	f := start(t)
	for _, path := range []string{"/api/v1/query", "/api/v1/query_exemplars"} {
		f.post(path, "query="+strings.Repeat("-", 1<<20)+"1", "Content-Type", "application/x-www-form-urlencoded").is(400, "split it")
	}
}

func TestACostlyQueryGets422OnEitherRoute(t *testing.T) {
	f := start(t)
	f.post("/write", "m value=1").is(204)
	f.get("/api/v1/query", "query", "max_over_time(m[1y:1ms])").is(422, "[1y:1ms]", "limit is 50000000")
	f.get("/api/v1/query_range", "query", "max_over_time(m[1s:1ms])", "start", "0", "end", "1e9", "step", "1e6", "lookback_delta", "1y").is(422, "steps")
}

func TestADeleteBoundInAnotherUnitIsRefused(t *testing.T) {
	f := start(t)
	f.post("/write?precision=s", "m value=1 1700000000").is(204)
	for _, path := range []string{"/api/v1/admin/delete_series", "/api/v1/admin/tsdb/delete_series"} {
		for bound, unit := range map[string]string{
			"end=1600000000000": "milliseconds", "end=1600000000000000": "microseconds", "end=1.6e18": "nanoseconds",
			"start=1600000000000": "milliseconds", "start=20261224": "2026-12-24", "end=20201224120000": "2020-12-24",
		} {
			f.post(path+"?match[]=m&"+bound, "").is(400, unit, "Unix seconds")
		}
	}
	for _, bounds := range []string{
		"start=0&end=5000", "start=-100&end=1699999999.999", "start=-9223309901257974&end=0", "start=1700000001&end=9223309901257974.999",
		"start=1700000001&end=253402300799", "start=1700000001&end=9999999999999", "start=1700000001&end=" + clientMaxTime,
		"start=" + clientMinTime + "&end=1970-08-23T12:07:04Z",
	} {
		f.post("/api/v1/admin/delete_series?match[]=m&"+bounds, "").is(204)
	}
	f.holds("m", "m 1")
}

func TestRegularExpressionsThatCompileToGigabytesAreRefused(t *testing.T) {
	f := start(t)
	pattern := strings.Repeat(".{1000}", 800)
	selector := `m{a=~"` + pattern + `"}`
	f.get("/api/v1/query", "query", selector+strings.Repeat(" or "+selector, 2)).is(400, "regular expressions")
	f.get("/api/v1/labels", "match[]", selector, "match[]", selector, "match[]", selector).is(400, "regular expressions")
	query := &prompb.Query{Matchers: []*prompb.LabelMatcher{{Type: prompb.LabelMatcher_RE, Name: "a", Value: pattern}}}
	f.postSnappy("/api/v1/read", &prompb.ReadRequest{Queries: []*prompb.Query{query, query, query}}).is(400, "regular expressions")
}
