package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

// lameNode is a node of a cluster that always lacks a shard.
type lameNode struct {
	tsink.Store
	Cluster
	last Choices
}

func (n *lameNode) Begin(ctx context.Context, c Choices) context.Context { n.last = c; return ctx }
func (*lameNode) Missing(context.Context) []error                        { return []error{errors.New("shard 3 is missing")} }

func TestARequestsChoicesReachTheClusterAndAPartialAnswerIsMarked(t *testing.T) {
	db, err := tsink.Open("db", tsink.InMemory())
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	node := &lameNode{Store: db}
	s, err := New(node, DefaultConfig())
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		target string
		header http.Header
		status int
		want   Choices
		warns  bool
	}{
		{"/write?consistency=all", http.Header{keyHeader: {"k"}}, 204, Choices{Consistency: "all", Key: "k"}, false},
		{"/write?consistency=any&partial_response=true", http.Header{}, 204, Choices{}, false},
		{"/write", http.Header{consistencyHeader: {"two"}}, 400, Choices{}, false},
		{"/api/v1/query?query=m&consistency=eventual", http.Header{}, 200, Choices{Eventual: true}, false},
		{"/api/v1/query?query=m&partial_response=true", http.Header{}, 200, Choices{AllowPartial: true}, true},
		{"/api/v1/labels", http.Header{allowHeader: {"true"}}, 200, Choices{AllowPartial: true}, true},
		{"/api/v1/export?match[]=m&partial_response=1", http.Header{}, 200, Choices{AllowPartial: true}, false},
	} {
		node.last = Choices{}
		r, w := httptest.NewRequest(http.MethodPost, "http://127.0.0.1:9201"+c.target, strings.NewReader("m value=1")), httptest.NewRecorder()
		r.Header = c.header
		s.ServeHTTP(w, r)
		body, _ := io.ReadAll(w.Body)
		marked, warns := w.Header().Get(partialHeader) == "true", strings.Contains(string(body), "partial answer: shard 3")
		if w.Code != c.status || node.last != c.want || marked != c.want.AllowPartial || warns != c.warns {
			t.Errorf("%s: %d %s, chose %+v, marked %t", c.target, w.Code, body, node.last, marked)
		}
	}
}
