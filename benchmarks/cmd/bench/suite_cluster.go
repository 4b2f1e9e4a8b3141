package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/servers"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	const one = "one durable node"
	register(suite{name: "cluster", order: 88, engines: []string{tsink}, once: true, run: runCluster, rows: []report.Row{
		{ID: "cluster-ingest", Title: "Three nodes at replication 3: remote write from 48 senders", Metric: "three.48.rate", Own: "one.48.rate", OwnTitle: one, Unit: report.MillionsASecond, Target: report.Better(0.2)},
		{ID: "cluster-ingest-some", Title: "The same from 12 senders", Metric: "three.12.rate", Own: "one.12.rate", OwnTitle: one, Unit: report.MillionsASecond},
		{ID: "cluster-ingest-few", Title: "The same from 3 senders", Metric: "three.3.rate", Own: "one.3.rate", OwnTitle: one, Unit: report.MillionsASecond},
		{ID: "cluster-ingest-narrow", Title: "The same from 3 senders, with 2 shards in place of 16", Metric: "narrow.3.rate", Own: "one.3.rate", OwnTitle: one, Unit: report.MillionsASecond},
		{ID: "cluster-cpu", Title: "Three nodes: CPU a sample, of all together", Metric: "three.48.cpu", Own: "one.48.cpu", OwnTitle: one, Unit: report.Nanoseconds},
		{ID: "cluster-dashboard", Title: "Three nodes: five dashboard queries over HTTP, geometric mean", Metric: "three.dashboard", Own: "one.dashboard", OwnTitle: one, Unit: report.Milliseconds},
	}})
}

func runCluster(t *trial) {
	spec := t.fleet(10)
	spec.Steps = 400
	set, err := workload.Load(spec, t.data, t.work)
	t.err = err
	path := filepath.Join(t.runners, "tsink")
	standard := map[int]bool{
		48: t.wants("cluster-ingest", "cluster-cpu", "cluster-dashboard"), 12: t.wants("cluster-ingest-some"), 3: t.wants("cluster-ingest-few"),
	}
	for _, senders := range []int{48, 12, 3} {
		narrow := senders == 3 && t.wants("cluster-ingest-narrow")
		if t.err != nil || !standard[senders] && !narrow {
			continue
		}
		load := servers.NewLoad(set, senders)
		t.measureNodes("one", senders, load, func(use func([]*servers.Server) error) (time.Duration, error) {
			return servers.Run(t.ctx, servers.Tsink(path, true), t.storeDir(), func(s *servers.Server) error { return use([]*servers.Server{s}) })
		})
		three := func(name string, flags ...string) {
			t.measureNodes(name, senders, load, func(use func([]*servers.Server) error) (time.Duration, error) {
				return servers.RunCluster(t.ctx, path, t.storeDir(), use, flags...)
			})
		}
		if standard[senders] {
			three("three")
		}
		if narrow {
			three("narrow", "--cluster-shards", "2")
		}
	}
}

// measureNodes writes with one set of processes and reads with the next, as measureServer does.
func (t *trial) measureNodes(name string, senders int, load *servers.Load, run func(use func([]*servers.Server) error) (time.Duration, error)) {
	defer os.RemoveAll(t.storeDir())
	if t.err != nil {
		return
	}
	step := fmt.Sprintf("%s.%d", name, senders)
	cpu, err := run(func(nodes []*servers.Server) error {
		start := time.Now()
		err := servers.Spread(load, nodes)
		t.metrics[step+".rate"] = float64(load.Samples) / time.Since(start).Seconds()
		return err
	})
	if t.metrics[step+".cpu"], t.err = cpu.Seconds()/float64(load.Samples), err; err != nil || senders != 48 {
		return
	}
	_, t.err = run(func(nodes []*servers.Server) error {
		n, err := nodes[0].Count(load)
		if err == nil && n != load.Samples {
			err = fmt.Errorf("%d of %d samples are stored", n, load.Samples)
		}
		if err == nil && t.wants("cluster-dashboard") {
			t.metrics[name+".dashboard"], err = timeDashboard(nodes[0], load.Last)
		}
		return err
	})
}
