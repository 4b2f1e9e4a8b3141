package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/servers"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	var load *servers.Load // the same bytes for every server
	register(suite{name: "servers", order: 86, engines: []string{tsink, prometheus, victoriametrics}, once: true, rows: []report.Row{
		{ID: "remote-write-cpu", Title: "Servers: CPU a sample of remote write", Metric: "server.cpu", Peer: prometheus, Unit: report.Nanoseconds, Target: report.AtMost(0.5)},
		{ID: "remote-write-durable-cpu", Title: "The same, tsink syncing each request", Metric: "durable.cpu", PeerMetric: "server.cpu", Peer: prometheus, Unit: report.Nanoseconds, Target: report.AtMost(0.5)},
		{ID: "remote-write-rate", Title: "Servers: rate of remote write", Metric: "server.rate", Unit: report.MillionsASecond},
		{ID: "server-dashboard", Title: "Servers: five dashboard queries over HTTP, geometric mean", Metric: "server.dashboard", Unit: report.Milliseconds},
	}, run: func(t *trial) {
		command := t.serverCommand()
		if command == nil {
			return
		}
		if load == nil {
			spec := t.fleet(10) // Prometheus needs several microseconds a sample
			spec.Steps = 400
			set, err := workload.Load(spec, t.data, t.work)
			if t.err = err; err != nil {
				return
			}
			load = servers.NewLoad(set, 2)
		}
		if t.err = t.measureServer("server", command, load); t.err == nil && t.engine == tsink && t.wants("remote-write-durable-cpu") {
			t.err = t.measureServer("durable", servers.Tsink(filepath.Join(t.runners, "tsink"), true), load)
		}
	}})
}

// serverCommand returns nil for a peer that is not installed.
func (t *trial) serverCommand() servers.Command {
	command, ok := map[string]servers.Command{prometheus: servers.Prometheus, victoriametrics: servers.VictoriaMetrics}[t.engine]
	if !ok {
		return servers.Tsink(filepath.Join(t.runners, "tsink"), false)
	}
	program := command("", "")[0]
	if _, err := exec.LookPath(program); err != nil {
		t.note(fmt.Sprintf("is left out of the rows of servers: %s, of the Debian package of that name, is not on PATH", program))
		return nil
	}
	return command
}

// measureServer writes with one process and reads with the next, so that the first one's
// CPU time is that of writing alone, and what is counted has been through a restart.
func (t *trial) measureServer(name string, command servers.Command, load *servers.Load) error {
	defer os.RemoveAll(t.storeDir())
	cpu, err := servers.Run(t.ctx, command, t.storeDir(), func(s *servers.Server) error {
		start := time.Now()
		err := s.Write(load)
		t.metrics[name+".rate"] = float64(load.Samples) / time.Since(start).Seconds()
		return err
	})
	if err != nil {
		return err
	}
	t.metrics[name+".cpu"] = cpu.Seconds() / float64(load.Samples)
	_, err = servers.Run(t.ctx, command, t.storeDir(), func(s *servers.Server) error {
		n, err := s.Count(load)
		switch {
		case err != nil:
			return err
		case n != load.Samples && t.engine == tsink:
			return fmt.Errorf("%d of %d samples are stored", n, load.Samples)
		case n != load.Samples:
			t.note(fmt.Sprintf("as a server counts %d of %d samples", n, load.Samples))
		}
		if name == "server" && t.wants("server-dashboard") {
			t.metrics["server.dashboard"], err = timeDashboard(s, load.Last)
		}
		return err
	})
	return err
}

func timeDashboard(s *servers.Server, end time.Time) (seconds float64, err error) {
	var logs float64
	for _, p := range runner.Panels {
		var took [15]float64
		var answer []byte
		for i := range took {
			start := time.Now()
			if answer, err = s.Range(p.Expr, end.Add(-30*time.Minute), end, 15*time.Second); err != nil {
				return 0, err
			}
			took[i] = time.Since(start).Seconds()
		}
		if points, _, err := servers.Tally(answer); err != nil || points == 0 {
			return 0, fmt.Errorf("%s has no answer: %.200s", p.Expr, answer)
		}
		slices.Sort(took[:])
		logs += math.Log(took[len(took)/2])
	}
	return math.Exp(logs / float64(len(runner.Panels))), nil
}
