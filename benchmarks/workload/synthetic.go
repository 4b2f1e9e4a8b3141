package workload

import "fmt"

// epoch is the start of generated sets: 2025-01-06T00:00:00Z.
const epoch = 1736121600000

func numbered(format string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf(format, i)
	}
	return names
}

// wide has 100 series for each instance: 20 metrics of 5 devices.
func wide(series, steps int) *Set {
	var (
		metrics   = numbered("service_metric_%02d", 20)
		devices   = numbered("disk%d", 5)
		instances = numbered("host-%05d", (series+99)/100)
		jobs      = numbered("job-%02d", 16)
		racks     = numbered("rack-%03d", 250)
		regions   = numbered("region-%d", 8)
	)
	return &Set{
		Series: series, Steps: steps,
		identity: func(i int, buf []Label) Identity {
			host := i / 100
			return Identity{metrics[i%20], append(buf,
				Label{"device", devices[i/20%5]}, Label{"instance", instances[host]}, Label{"job", jobs[host%16]},
				Label{"rack", racks[host/40%250]}, Label{"region", regions[host/1000%8]},
			)}
		},
		cell: func(i, step int) (int64, float64) {
			return epoch + int64(step)*15000 + int64(i/100)*37%15000, measure(i, step)
		},
	}
}

// production has the shape of container metrics: 50 series for each pod, with long
// labels that are partly random, scraped with a little jitter.
func production(series, steps int) *Set {
	metrics := numbered("container_resource_usage_%02d_total", 50)
	pods := make([][]Label, (series+49)/50)
	for p := range pods {
		app := p / 6
		uid := randomHex(uint64(p), 32)
		container := randomHex(uint64(p)+1<<32, 64)
		pods[p] = []Label{
			{"container", fmt.Sprintf("service-%03d", app)},
			{"id", "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod" + uid + ".slice/cri-containerd-" + container + ".scope"},
			{"image", fmt.Sprintf("registry.example.com/platform/service-%03d@sha256:%s", app, randomHex(uint64(app)+2<<32, 64))},
			{"instance", fmt.Sprintf("ip-10-0-%d-%d.eu-west-1.compute.internal:10250", p%5, 10+p%40)},
			{"job", "kubernetes-nodes-cadvisor"},
			{"namespace", fmt.Sprintf("team-%02d-production", app%12)},
			{"pod", fmt.Sprintf("service-%03d-%s-%s", app, randomHex(uint64(app)+3<<32, 10), uid[:5])},
		}
	}
	return &Set{
		Series: series, Steps: steps,
		identity: func(i int, buf []Label) Identity { return Identity{metrics[i%50], append(buf, pods[i/50]...)} },
		cell: func(i, step int) (int64, float64) {
			node := int64(i / 50 % 40)
			t := epoch + int64(step)*30000 + node*700
			if noise := mix(uint64(node)<<32 | uint64(step)); noise%4 == 0 {
				t += int64(noise >> 60)
			}
			return t, measure(i, step)
		},
	}
}

func randomHex(seed uint64, n int) (s string) {
	for len(s) < n {
		seed = mix(seed)
		s += fmt.Sprintf("%016x", seed)
	}
	return s[:n]
}

// measure makes a quarter of the series constant, a quarter gauges with two decimals,
// and half of them counters.
func measure(series, step int) float64 {
	own := mix(uint64(series))
	noise := mix(own + uint64(step))
	switch series % 4 {
	case 0:
		return float64(own >> 54)
	case 1:
		return float64(own>>51+noise>>57) / 100
	}
	return float64(own>>44 + uint64(step)*(64+own&255) + noise>>58)
}
