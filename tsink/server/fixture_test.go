package server

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/snappy"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

// fixture is a running server on a store in memory that outlives a restart.
type fixture struct {
	*testing.T
	config  Config
	fs      *vfs.Mem
	dir     string
	options []tsink.Option
	wrap    func(*tsink.DB) tsink.Store

	db     *tsink.DB
	server *Server
	url    string
	client *http.Client
	drain  func() // stops the server, and leaves the store open
}

func start(t *testing.T, changes ...func(*fixture)) *fixture {
	t.Helper()
	f := &fixture{T: t, config: DefaultConfig(), fs: vfs.NewMem(), dir: "data", wrap: func(db *tsink.DB) tsink.Store { return db }}
	f.config.Listen, f.config.SelfMetrics, f.config.EnableAdminAPI = "127.0.0.1:0", false, true
	for _, change := range changes {
		change(f)
	}
	f.open()
	t.Cleanup(f.close)
	return f
}

func (f *fixture) open() {
	f.Helper()
	var err error
	f.db, err = tsink.Open(f.dir, append([]tsink.Option{tsink.WithFS(f.fs)}, f.options...)...)
	f.must(err)
	f.server, err = New(f.wrap(f.db), f.config)
	f.must(err)
	f.must(f.server.Listen())
	f.url, f.client = "http://"+f.server.Addr().String(), &http.Client{Transport: &http.Transport{}}
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- f.server.Serve(ctx) }()
	f.drain = sync.OnceFunc(func() {
		f.client.CloseIdleConnections()
		if stop(); <-done != nil {
			f.Error("Serve failed")
		}
	})
}

func (f *fixture) close() {
	f.drain()
	f.must(f.db.Close())
}

// crash restarts on what a power cut would have left.
func (f *fixture) crash() {
	left := f.fs.Crash(vfs.LoseUnsynced, 0)
	f.close()
	f.fs = left
	f.open()
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

type answer struct {
	*testing.T
	status int
	header http.Header
	body   string
}

// do sends a request with headers given as name, value, name, value.
func (f *fixture) do(method, path string, body io.Reader, headers ...string) answer {
	f.Helper()
	r, err := http.NewRequest(method, f.url+path, body)
	f.must(err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := f.client.Do(r)
	f.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	f.must(err)
	return answer{f.T, response.StatusCode, response.Header, string(text)}
}

func withParams(path string, params ...string) string {
	values := url.Values{}
	for i := 0; i < len(params); i += 2 {
		values.Add(params[i], params[i+1])
	}
	return path + "?" + values.Encode()
}

func (f *fixture) get(path string, params ...string) answer {
	f.Helper()
	return f.do("GET", withParams(path, params...), nil)
}

func (f *fixture) post(path, body string, headers ...string) answer {
	f.Helper()
	return f.do("POST", path, strings.NewReader(body), headers...)
}

func (f *fixture) postSnappy(path string, message interface{ Marshal() ([]byte, error) }, headers ...string) answer {
	f.Helper()
	data, err := message.Marshal()
	f.must(err)
	return f.do("POST", path, bytes.NewReader(snappy.Encode(nil, data)), append(headers, "Content-Encoding", "snappy")...)
}

// is checks the status, and that the body has each of the parts.
func (a answer) is(status int, parts ...string) answer {
	a.Helper()
	if a.status != status {
		a.Fatalf("status %d, want %d: %.500s", a.status, status, a.body)
	}
	for _, part := range parts {
		if !strings.Contains(a.body, part) {
			a.Fatalf("no %s in: %.2000s", part, a.body)
		}
	}
	return a
}

// data checks that the answer is a success with exactly this data.
func (a answer) data(want string) {
	a.Helper()
	var got struct{ Data json.RawMessage }
	if err := json.Unmarshal([]byte(a.is(200, `"status":"success"`).body), &got); err != nil || string(got.Data) != want {
		a.Fatalf("data is\n%s\nwant\n%s\n(%v)", got.Data, want, err)
	}
}

// holds checks all the values of the series that a selector matches, as "series value value...".
func (f *fixture) holds(selector string, want ...string) {
	f.Helper()
	matchers, err := tsink.ParseSelector(selector)
	f.must(err)
	var got []string
	for s, err := range f.db.Select(f.Context(), tsink.Query{Matchers: matchers, Sorted: true}) {
		f.must(err)
		line := s.String()
		for i := range s.Len() {
			line += " " + s.Value(i).String()
		}
		got = append(got, line)
	}
	if got, want := strings.Join(got, "\n"), strings.Join(want, "\n"); got != want {
		f.Fatalf("%s holds\n%s\nwant\n%s", selector, got, want)
	}
}

func realData(t *testing.T, name string) string {
	t.Helper()
	dir := os.Getenv("TSINK_DATA")
	if dir == "" && os.Getenv("CI") != "true" {
		t.Skip("TSINK_DATA does not name the folder of real data")
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}
