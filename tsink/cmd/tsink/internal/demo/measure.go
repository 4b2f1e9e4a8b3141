package demo

import (
	"os"
	"runtime/metrics"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/tsink"
)

// meter takes readings of the Go runtime, and of the machine where /proc has them.
type meter struct {
	samples []metrics.Sample
	names   []string
	rows    []tsink.Row
}

func newMeter() *meter {
	m := &meter{}
	plain := strings.NewReplacer("/", "_", ":", "_", "-", "_")
	for _, d := range metrics.All() {
		if d.Kind != metrics.KindFloat64Histogram && !strings.HasPrefix(d.Name, "/godebug/") {
			m.samples = append(m.samples, metrics.Sample{Name: d.Name})
			m.names = append(m.names, "go"+plain.Replace(d.Name))
		}
	}
	return m
}

// read returns a row for each reading, valid until the next call.
func (m *meter) read(now int64) []tsink.Row {
	m.rows = m.rows[:0]
	add := func(metric string, v tsink.Value, labels ...tsink.Label) {
		m.rows = append(m.rows, tsink.Row{Metric: metric, Labels: labels, Timestamp: now, Value: v})
	}
	metrics.Read(m.samples)
	for i, s := range m.samples {
		if s.Value.Kind() == metrics.KindUint64 {
			add(m.names[i], tsink.Uint(s.Value.Uint64()))
		} else {
			add(m.names[i], tsink.Float(s.Value.Float64()))
		}
	}
	addField := func(metric string, fields []string, i int, labels ...tsink.Label) {
		if i >= len(fields) {
			return
		}
		if f, err := strconv.ParseFloat(fields[i], 64); err == nil {
			add(metric, tsink.Float(f), labels...)
		}
	}
	for _, fields := range procLines("meminfo") {
		addField("machine_memory", fields, 1, tsink.Label{Name: "kind", Value: strings.TrimSuffix(fields[0], ":")})
	}
	for _, fields := range procLines("stat") {
		switch fields[0] {
		case "cpu":
			for i, mode := range []string{"user", "nice", "system", "idle", "iowait"} {
				addField("machine_cpu_ticks", fields, i+1, tsink.Label{Name: "mode", Value: mode})
			}
		case "ctxt", "intr", "processes", "procs_running":
			addField("machine_"+fields[0], fields, 1)
		}
	}
	for _, fields := range procLines("self/statm") {
		addField("process_resident_pages", fields, 1)
	}
	return m.rows
}

// procLines returns the fields of each line of a file in /proc, if there is one.
func procLines(name string) (lines [][]string) {
	data, err := os.ReadFile("/proc/" + name)
	if err != nil {
		return nil
	}
	for line := range strings.Lines(string(data)) {
		if fields := strings.Fields(line); len(fields) > 0 {
			lines = append(lines, fields)
		}
	}
	return lines
}
