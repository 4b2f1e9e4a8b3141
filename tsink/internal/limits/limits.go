// Package limits finds how much processor and memory this process may use.
package limits

import (
	"io"
	"math"
	"os"
	"path"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"

	"github.com/tsink/tsink-go/binio/vfs"
)

// assumedMemory stands in where the system does not say.
const assumedMemory = 4 << 30

// CPUs returns TSINK_MAX_CPUS if that is a positive number, and otherwise
// GOMAXPROCS, which the runtime derives from the container's CPU limit.
func CPUs() int {
	if n, err := strconv.Atoi(strings.TrimSpace(os.Getenv("TSINK_MAX_CPUS"))); err == nil && n > 0 {
		return n
	}
	return runtime.GOMAXPROCS(0)
}

var systemMemory = sync.OnceValue(func() int64 { return memoryOf(vfs.OS()) })

// Memory returns the least of the machine's memory, the container's limit and GOMEMLIMIT.
// The cluster's module calls it, perhaps from an older release, so it must keep its signature.
func Memory() int64 {
	n := min(systemMemory(), debug.SetMemoryLimit(-1))
	if strconv.IntSize == 32 {
		return min(n, 1<<30)
	}
	return n
}

func memoryOf(fs vfs.FS) int64 {
	least := int64(math.MaxInt64)
	consider := func(text string, unit int64) {
		if n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64); err == nil && n > 0 && n < 1<<50 {
			least = min(least, n*unit)
		}
	}
	if _, rest, ok := strings.Cut(read(fs, "/proc/meminfo"), "MemTotal:"); ok {
		total, _, _ := strings.Cut(rest, "kB")
		consider(total, 1024)
	}
	// A line is hierarchy:controllers:path, and a limit may be on any level above.
	for line := range strings.Lines(read(fs, "/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 {
			continue
		}
		root, file := "/sys/fs/cgroup", "memory.max"
		if strings.Contains(fields[1], "memory") {
			root, file = "/sys/fs/cgroup/memory", "memory.limit_in_bytes"
		} else if fields[1] != "" {
			continue
		}
		for dir := path.Clean("/" + fields[2]); ; dir = path.Dir(dir) {
			consider(read(fs, path.Join(root, dir, file)), 1)
			if dir == "/" {
				break
			}
		}
	}
	if least == math.MaxInt64 {
		return assumedMemory
	}
	return least
}

// read returns the start of a file, or "". These files report no size.
func read(fs vfs.FS, name string) string {
	r, err := fs.Open(name)
	if err != nil {
		return ""
	}
	defer r.Close()
	data, _ := io.ReadAll(io.NewSectionReader(r, 0, 1<<16)) // what was read is enough
	return string(data)
}
