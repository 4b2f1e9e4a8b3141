package limits

import (
	"path"
	"runtime"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
)

func TestMemoryIsTheTightestLimit(t *testing.T) {
	const machine = "MemTotal:        8000 kB\nMemFree: 1 kB\n"
	for want, files := range map[int64]map[string]string{
		assumedMemory: {},
		8000 * 1024:   {"/proc/meminfo": machine, "/proc/self/cgroup": "0::/\n", "/sys/fs/cgroup/memory.max": "max\n"},
		5000:          {"/proc/meminfo": machine, "/proc/self/cgroup": "0::/pod/app\n", "/sys/fs/cgroup/pod/memory.max": "5000\n", "/sys/fs/cgroup/pod/app/memory.max": "7000\n"},
		6000:          {"/proc/meminfo": machine, "/proc/self/cgroup": "3:cpu:/x\n4:memory:/docker/1\n", "/sys/fs/cgroup/memory/memory.limit_in_bytes": "6000\n"},
	} {
		fs := vfs.NewMem()
		for name, content := range files {
			if vfs.MkdirAll(fs, path.Dir(name)) != nil || vfs.WriteFile(fs, name, []byte(content)) != nil {
				t.Fatal(name)
			}
		}
		if got := memoryOf(fs); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
	if runtime.GOOS == "linux" && read(vfs.OS(), "/proc/meminfo") == "" {
		t.Error("a file that reports no size reads as empty")
	}
}

func TestTheEnvironmentOverridesTheCPUs(t *testing.T) {
	for value, want := range map[string]int{"37": 37, "0": runtime.GOMAXPROCS(0), "many": runtime.GOMAXPROCS(0)} {
		if t.Setenv("TSINK_MAX_CPUS", value); CPUs() != want {
			t.Errorf("%q gives %d", value, CPUs())
		}
	}
}
