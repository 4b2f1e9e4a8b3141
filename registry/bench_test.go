package registry

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/binio/blockfile"
)

var million = sync.OnceValue(func() []Entry { return wideEntries(1_000_000) })

// fleet is 30 hosts' scrapes of 711 series with 3 to 7 labels.
func fleet() (ids []Identity) {
	for host := range 30 {
		for i := range 711 {
			pairs := []string{"host", fmt.Sprint("host-", host), "instance", "localhost:9100", "job", "node"}
			pairs = append(pairs, []string{"device", fmt.Sprint("nvme0n", i%3), "cpu", "0", "mode", "idle", "quantile", "0.99"}[:2*(i/3%5)]...)
			ids = append(ids, identity(fmt.Sprintf("node_network_receive_%d_total", i), pairs...))
		}
	}
	return ids
}

func BenchmarkResolve(b *testing.B) {
	for _, order := range []string{"scrape", "unsorted", "random"} {
		b.Run(order, func(b *testing.B) {
			x, ids := inMemory().NewResolver(), fleet()
			for _, id := range ids {
				if resolve(b, x, id, 0); order == "unsorted" {
					slices.Reverse(id.Labels)
				}
			}
			i := 0
			for b.Loop() {
				if i++; order == "random" {
					i = rand.IntN(len(ids))
				} else if i == len(ids) {
					i = 0
				}
				if _, err := x.Resolve(ids[i].Metric, ids[i].Labels, 1, 0); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func fill(b *testing.B, r *Registry) *Registry {
	x := r.NewResolver()
	for _, e := range million() {
		if _, err := x.Resolve(e.Metric, e.Labels, e.Type, 0); err != nil {
			b.Fatal(err)
		}
	}
	return r
}

func BenchmarkCreateMillion(b *testing.B) {
	million()
	base := liveHeap()
	var r *Registry
	for b.Loop() {
		r = fill(b, inMemory())
	}
	b.ReportMetric(float64(liveHeap()-base)/float64(r.Len()), "heap-B/series")
}

func BenchmarkBuildMillion(b *testing.B) {
	entries := million()
	var series, postings []byte
	for b.Loop() {
		series, postings = encodeTable(entries, false)
	}
	b.ReportMetric(float64(len(series))/1e6, "series-B/series")
	b.ReportMetric(float64(len(postings))/1e6, "postings-B/series")
}

func BenchmarkSavedMillion(b *testing.B) {
	dir, o := b.TempDir(), Options{Cache: blockfile.NewCache(256 << 20)}
	r := fill(b, must(Open(dir, o)))
	defer r.Close()
	b.Run("unsaved", func(b *testing.B) { benchmarkSelect(b, r) })
	check(b, r.Save(nil, 1))
	b.Run("saved", func(b *testing.B) { benchmarkSelect(b, r) })
	b.Run("open", func(b *testing.B) {
		for b.Loop() {
			check(b, must(Open(dir, o)).Close())
		}
	})
	b.Run("first wake", func(b *testing.B) {
		for b.Loop() {
			r := must(Open(dir, o))
			resolve(b, r.NewResolver(), wideSeries(5), 0)
			check(b, r.Close())
		}
	})
}

// benchmarkSelect compiles, selects and reads the labels of every match.
func benchmarkSelect(b *testing.B, r *Registry) {
	for _, text := range []string{
		wideSeries(123456).String(), `{host=~"host-12.*"}`, `{service=~"service-(1|22|333)"}`, `{pod=~".*abc.*"}`,
		`metric_7{host=~"host-\\d+5",env!="dev"}`, `{service=~"service-1.*",region=~"region-[1-3]"}`, `{region=~"region-[12]"}`,
	} {
		ms, x, buf := must(ParseSelector(text)), r.NewReader(), make(Labels, 5)
		matches := 0
		run := func() {
			matches = 0
			for it := must(r.Select(must(Compile(ms)))).Iterator(); it.HasNext(); matches++ {
				if _, ok, err := x.Entry(it.Next(), buf); !ok {
					b.Fatal(err)
				}
			}
		}
		b.Run(strings.ReplaceAll(text[:min(len(text), 48)], `"`, ""), func(b *testing.B) {
			for run(); b.Loop(); {
				run()
			}
			b.ReportMetric(float64(matches), "matches")
		})
	}
}

// clusterEntries resembles a Kubernetes scrape: long labels that follow the pod.
func clusterEntries(shuffled bool) (entries []Entry) {
	rng := rand.New(rand.NewPCG(5, 6))
	for pod := range 1000 {
		app, uid := fmt.Sprint("application-", pod/8), fmt.Sprintf("%016x%016x", rng.Uint64(), rng.Uint64())
		name, node := fmt.Sprintf("%s-%05x", app, rng.IntN(1<<20)), rng.IntN(60)
		for metric := range 30 {
			entries = append(entries, Entry{Identity: identity(fmt.Sprintf("container_resource_%d_total", metric),
				"container", app, "id", "/kubepods.slice/kubepods-burstable.slice/pod"+uid, "image", "registry.example.com/team/"+app+":1.2",
				"instance", fmt.Sprintf("10.0.%d.17:10250", node), "job", "kubelet", "namespace", fmt.Sprint("team-", pod/50),
				"node", fmt.Sprintf("ip-10-0-%d-17.internal", node), "pod", name)})
		}
	}
	if shuffled {
		rng.Shuffle(len(entries), func(i, j int) { entries[i], entries[j] = entries[j], entries[i] })
	}
	for i := range entries {
		entries[i].ID = uint64(i + 1)
	}
	return entries
}

// BenchmarkClusterTable sets the size of each kind of postings against the
// time of a first, cold selection.
func BenchmarkClusterTable(b *testing.B) {
	for _, shuffled := range []bool{false, true} {
		for _, stored := range []bool{false, true} {
			b.Run(fmt.Sprintf("shuffled=%v/stored=%v", shuffled, stored), func(b *testing.B) {
				entries := clusterEntries(shuffled)
				series, postings := encodeTable(entries, stored)
				for b.Loop() {
					must(must(OpenTable(openBlocks(series), openBlocks(postings))).Select(selector(`{namespace="team-3"}`)))
				}
				b.ReportMetric(float64(len(series)+len(postings))/float64(len(entries)), "B/series")
			})
		}
	}
}
