package runner

import (
	"os"
	"runtime"
	"runtime/metrics"
	"strconv"
	"strings"
	"time"
)

// usage is what the process has used so far. What the system does not tell is zero.
type usage struct {
	cpu         float64 // seconds, user and system
	allocations float64
	written     float64 // bytes given to write calls
	peakMemory  float64 // resident bytes
}

func readUsage() usage {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	// The peak in getrusage would not do: it is inherited from the parent.
	return usage{cpuSeconds(), float64(m.Mallocs), procField("io", "wchar:"), 1024 * procField("status", "VmHWM:")}
}

func procField(file, name string) float64 {
	text, _ := os.ReadFile("/proc/self/" + file)
	_, rest, _ := strings.Cut(string(text), name)
	if fields := strings.Fields(rest); len(fields) > 0 {
		v, _ := strconv.ParseFloat(fields[0], 64)
		return v
	}
	return 0
}

// watchHeap follows the live heap until the returned function is called, which gives
// the most by which it grew.
func watchHeap() func() float64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	live := func() float64 {
		metrics.Read(sample)
		return float64(sample[0].Value.Uint64())
	}
	base, result := live(), make(chan float64)
	go func() {
		ticker := time.NewTicker(20 * time.Millisecond)
		defer ticker.Stop()
		for peak := base; ; {
			peak = max(peak, live())
			select {
			case result <- peak - base:
				return
			case <-ticker.C:
			}
		}
	}()
	return func() float64 { return <-result }
}
