package server

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

// What is in this file and in testdata/version1 is what users have on disk. Never change it.

const frozenToken = "tsink_grafana_ax0XntlCZ81__c3uY2Jykz4vijMVtsrNL1c4t-IOYjQ"

func withFrozenState(f *fixture) {
	f.must(vfs.MkdirAll(f.fs, "data/server"))
	for _, name := range []string{"accounts.state", "tenants.state"} {
		f.must(vfs.WriteFile(f.fs, "data/server/"+name, got(os.ReadFile(filepath.Join("testdata", "version1", name)))))
	}
	f.dir, f.config.State = "store", FileState(f.fs, "data")
}

func TestAccountsAndLimitsOfVersion1StillHold(t *testing.T) {
	f := start(t, withFrozenState, withTokens)
	f.as(frozenToken, "acme", "GET", "/api/v1/status/usage", "").is(200, `"limits":{"ingest-rate":"5000","retention":"168h0m0s"}`)
	f.as(frozenToken, "acme", "POST", "/write", "m value=1").is(403)
	f.reads(frozenToken, 403)
	f.admin("GET", "/api/v1/system/accounts").data(`[{"name":"grafana","roles":["reader"],"tenants":["acme"],"disabled":false,"created":"2026-01-05T10:00:00Z","rotated":"2026-01-05T11:00:00Z"},` +
		`{"name":"old","roles":["writer"],"tenants":["*"],"disabled":true,"rotate_every_ns":86400000000000,"expires":"2027-01-01T00:00:00Z","created":"2026-01-05T11:00:00Z","rotated":"2026-01-05T11:00:00Z"}]`)
}

func TestDocumentsOfALaterVersionAreRefusedAndLeftAlone(t *testing.T) {
	for _, key := range []string{"accounts", "tenants"} {
		f := start(t, withFrozenState, withTokens)
		later := []byte(`{"version":2,"` + key + `":[]}`)
		_, revision, err := f.config.State.Load(t.Context(), key)
		f.must(err)
		got(f.config.State.Swap(t.Context(), key, later, revision))
		if _, err := New(f.db, f.config); !errors.Is(err, tsink.ErrVersion) {
			t.Errorf("%s: %v", key, err)
		}
		f.admin("DELETE", "/api/v1/system/"+key+"/grafana").is(500, "version 2")
		if now, _, err := f.config.State.Load(t.Context(), key); !bytes.Equal(now, later) {
			t.Errorf("%s became %s (%v)", key, now, err)
		}
	}
}

// frozenNotes are the hidden rows that withExemplar makes for the tenant acme.
var frozenNotes = []tsink.Row{
	{Metric: "__tsink_server__", Timestamp: 999_500_000_000, Labels: tsink.Labels{
		{Name: "__tsink_kind__", Value: "exemplar"}, {Name: "__tsink_of__", Value: "hits_total"}, {Name: "__tsink_tenant__", Value: "acme"}, {Name: "path", Value: "/"},
	}, Value: tsink.Bytes([]byte("\x01\x00\x00\x00\x00\x00\x00\xe0\x3f\x01\x08trace_id\x03abc"))},
	{Metric: "__tsink_server__", Timestamp: 60_000_000_000, Labels: tsink.Labels{
		{Name: "__tsink_kind__", Value: "metadata"}, {Name: "__tsink_of__", Value: "hits"}, {Name: "__tsink_tenant__", Value: "acme"},
	}, Value: tsink.Bytes([]byte("\x01\x07counter\x05Hits.\x00"))},
}

func TestMetadataAndExemplarsOfVersion1AreStillRead(t *testing.T) {
	f := start(t)
	f.must(f.db.Insert(t.Context(), frozenNotes))
	f.as("", "acme", "GET", "/api/v1/metadata", "").data(`{"hits":[{"help":"Hits.","type":"counter","unit":""}]}`)
	f.as("", "acme", "GET", "/api/v1/query_exemplars?query=hits_total", "").data(
		`[{"seriesLabels":{"__name__":"hits_total","path":"/"},"exemplars":[{"labels":{"trace_id":"abc"},"value":"0.5","timestamp":999.500}]}]`)
}

func TestMetadataAndExemplarsAreStillWrittenAsVersion1(t *testing.T) {
	f := start(t)
	f.as("", "acme", "POST", "/api/v1/import/prometheus", withExemplar).is(204)
	for _, row := range frozenNotes {
		if points := got(f.db.Get(t.Context(), row.Metric, row.Labels, tsink.Range{})); len(points) != 1 || points[0].Value != row.Value {
			t.Errorf("%v holds %v", row.Labels, points)
		}
	}
}
