package server

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
)

var influxUnits = map[string]time.Duration{
	"": time.Nanosecond, "n": time.Nanosecond, "ns": time.Nanosecond,
	"u": time.Microsecond, "us": time.Microsecond, "µ": time.Microsecond, "µs": time.Microsecond,
	"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour,
}

func (s *Server) influxWrite(c *call) error {
	params := c.r.URL.Query()
	unit, ok := influxUnits[params.Get("precision")]
	if !ok {
		return invalid("precision", errors.New("not one of ns, us, ms, s, m and h"))
	}
	var extra tsink.Labels
	for _, name := range [...]string{"bucket", "db"} {
		if value := params.Get(name); value != "" {
			extra = append(extra, tsink.Label{Name: "influx_" + name, Value: value})
		}
	}
	return s.takeText(c, "influx", extra, func(wb *writeBatcher, data []byte, sink ingest.Sink) error {
		wb.convert = true
		return lp.Read(bytes.NewReader(data), lp.Options{Scale: wb.scale(), Unit: unit, Now: wb.now()}, sink)
	})
}

func (s *Server) influxPing(c *call) error {
	c.w.Header().Set("X-Influxdb-Build", "tsink")
	c.w.Header().Set("X-Influxdb-Version", s.config.Version)
	return c.noContent()
}

func (s *Server) influxHealth(c *call) error {
	status, result := http.StatusOK, "pass"
	ready, report := s.readiness()
	if !ready {
		status, result = http.StatusServiceUnavailable, "fail"
	}
	message := cmp.Or(report, "ready for queries and writes")
	return c.sendJSON(status, map[string]any{
		"name": "tsink", "status": result, "message": message, "checks": []string{}, "version": s.config.Version,
	})
}

// influxQuery agrees to CREATE DATABASE, which Telegraf sends before it writes. A
// database is only a label, so there is nothing to create.
func influxQuery(c *call) error {
	if !strings.HasPrefix(strings.ToUpper(strings.TrimSpace(c.r.Form.Get("q"))), "CREATE DATABASE ") {
		return badRequest("InfluxQL is not supported; send PromQL to /api/v1/query")
	}
	return c.send(http.StatusOK, "application/json", []byte(`{"results":[{"statement_id":0}]}`))
}
