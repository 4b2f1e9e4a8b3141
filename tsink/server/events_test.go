package server

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

func withEvents(f *fixture) {
	f.config.Events = events.NewTenants(filepath.Join(f.dir, "events"), events.WithFS(f.fs))
	f.Cleanup(func() { f.must(f.config.Events.Close()) })
}

const defineSignup = `DEFINE signup (plan enum(free, pro), seats int optional)`

func TestEventsAreStoredAndQueried(t *testing.T) {
	t.Parallel()
	f := start(t, withEvents)
	f.post("/api/v1/events/exec", defineSignup).is(200, "defined signup")
	f.post("/api/v1/events", `{"type":"signup","context":"a","timestamp":"2024-05-17","payload":{"plan":"pro","seats":9007199254740993}}`).data(`{"stored":1}`)
	f.post("/api/v1/events", `{"type":"signup","context":"b","payload":{"plan":"gold"}}
{"type":"signup","context":"b","payload":{"plan":"free"}}
{"type":"signup","context":"b","payload":{"plan":"free"}} {}`).is(400, `"stored":1,"refused":2`, `"line":1,"error":"field \"plan\"`, `"line":3`)
	f.get("/api/v1/events/query", "query", "QUERY signup FOR a").is(200, `["2024-05-17T00:00:00Z","a","pro",9007199254740993]`)
	f.get("/api/v1/events/query", "query", "QUERY signup WHERE").is(400, "column 19")
	f.get("/api/v1/events/query", "query", "SHOW nothing").is(404)
	f.get("/api/v1/events/query", "query", "FORGET x").is(400, "/exec")
	f.post("/api/v1/events/exec", "QUERY signup").is(400, "/query")
	f.get("/api/v1/events/types").is(200, `"variants":["free","pro"]`)
	f.get("/api/v1/status/events").is(200, `"default":{"events":2`)
	f.post("/api/v1/admin/compact", "").is(204)
	f.get("/api/v1/events/stats").is(200, `"memory_events":0`)
	f.post("/api/v1/admin/verify", "").is(200, `"problems":[]`)
}

func TestTenantsHaveEventsOfTheirOwn(t *testing.T) {
	t.Parallel()
	f := start(t, withEvents, func(f *fixture) { f.config.Tenants = map[string]map[string]string{"brief": {"retention": "1h"}} })
	count := func(tenant string) answer {
		return f.do("GET", withParams("/api/v1/events/query", "query", "QUERY signup COUNT"), nil, "X-Tsink-Tenant", tenant)
	}
	f.post("/api/v1/events/exec", defineSignup, "X-Tsink-Tenant", "acme").is(200)
	f.post("/api/v1/events/exec", `STORE signup FOR a AT `+time.Now().Add(-2*time.Hour).Format(time.RFC3339)+` PAYLOAD {"plan":"pro"}`, "X-Tsink-Tenant", "acme").is(200)
	count("acme").is(200, "[1]")
	count("ACME").is(404)
	count("default").is(404)
	if names, _ := f.fs.List("data/events/tenants"); len(names) != 1 || names[0] == "acme" {
		t.Errorf("the tenants' folders are %v", names)
	}
	export := f.do("GET", "/api/v1/events/export", nil, "X-Tsink-Tenant", "acme").is(200).body
	f.post("/api/v1/events/import", export[:len(export)-5]).is(400, "cut off")
	f.post("/api/v1/events/import", export).data(`{"stored":1}`)
	f.post("/api/v1/events/import", export, "X-Tsink-Tenant", "brief").is(400, "past the retention")
	count("default").is(200, "[1]")
}

func TestAServerWithoutAnEventStoreSaysWhy(t *testing.T) {
	t.Parallel()
	start(t).post("/api/v1/events/exec", defineSignup).is(501, "single node", "cluster")
}

func TestAFailedShardSaysWhichEventsToSendAgain(t *testing.T) {
	t.Parallel()
	f := start(t, withEvents)
	f.post("/api/v1/events/exec", `DEFINE tick (n int)`).is(200)
	var lines []string
	for i := range eventBatch + 3 {
		lines = append(lines, fmt.Sprintf(`{"type":"tick","context":"c%d","payload":{"n":%d}}`, i%50, i+1))
	}
	full := func(folder string) {
		f.fs.SetHook(func(op vfs.Op) error {
			if op.Mutates() && strings.Contains(filepath.ToSlash(op.Path), folder) {
				return syscall.ENOSPC
			}
			return nil
		})
	}
	full("events/log")
	f.post("/api/v1/events", lines[0]).is(503, "disk is full")
	full("events/log/1")
	body := f.post("/api/v1/events", strings.Join(lines, "\n")).is(500, "disk is full").body
	f.fs.SetHook(nil)
	var answer struct{ Data eventTally }
	f.must(json.Unmarshal([]byte(body), &answer))
	again := lines[answer.Data.RetryFrom-1:]
	for _, line := range answer.Data.Retry {
		again = append(again, lines[line-1])
	}
	f.post("/api/v1/events", strings.Join(again, "\n")).is(200)
	n := len(lines)
	f.get("/api/v1/events/query", "query", "QUERY tick COUNT, SUM(n)").is(200, fmt.Sprintf("[%d,%d]", n, n*(n+1)/2))
}
