package server

import (
	"bufio"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

func TestTheFeedFollowsWritesWithoutTheServersOwnAndEndsWithTheServer(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.ShutdownTimeout = time.Hour })
	f.post("/api/v1/import/prometheus", withExemplar).is(204)
	response, err := f.client.Get(f.url + "/api/v1/admin/changes?follow=true")
	f.must(err)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	next := func(part string) {
		t.Helper()
		if !lines.Scan() || !strings.Contains(lines.Text(), part) || strings.Contains(lines.Text(), "__tsink_server__") {
			t.Fatalf("no %s in %q (%v)", part, lines.Text(), lines.Err())
		}
	}
	next("hits_total")
	f.post("/write", "later value=1").is(204)
	next("later")
	f.post("/api/v1/admin/delete_series?match[]=hits_total", "").is(204)
	next(`"delete"`)
	f.post("/api/v1/admin/compact", "").is(204)
	f.get("/api/v1/admin/changes", "after", "0").is(410)
	if f.drain(); lines.Scan() {
		t.Errorf("the feed goes on with %s", lines.Text())
	}
}

func TestADeleteByTheLibraryIsInTheFeedOfEachTenantThatItReaches(t *testing.T) {
	f := start(t)
	for _, tenant := range []string{"default", "acme", "beta"} {
		f.writes(tenant, "all value=1\nsome value=1").is(204)
	}
	got(f.db.Delete(t.Context(), tsink.Query{Metric: "all"}))
	got(f.db.Delete(t.Context(), tsink.Query{Metric: "some", Matchers: []tsink.Matcher{{Name: "__tsink_tenant__", Op: tsink.Regexp, Value: "a.*"}}}))
	for tenant, want := range map[string]int{"default": 1, "acme": 2, "beta": 1} {
		if feed := f.as("", tenant, "GET", "/api/v1/admin/changes", "").is(200).body; strings.Count(feed, `"delete"`) != want {
			t.Errorf("%s wants %d deletes in:\n%s", tenant, want, feed)
		}
	}
}
