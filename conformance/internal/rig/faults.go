package rig

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

// Fault is a way in which a disk lets a program down.
type Fault string

// The faults.
const (
	// IOError fails one operation, be it a read, a write or a sync.
	IOError Fault = "I/O error"
	// Outage fails every operation from one on, until the step has returned.
	Outage Fault = "outage"
	// FullDisk leaves no free byte from one operation to the end of the next step.
	FullDisk Fault = "full disk"
)

// Faults runs a workload over and over, with a fault one operation later each time.
// A step may then return the fault, but the store must go on giving right answers,
// keep its promises through a crash, and work again once the fault has passed.
//
// So that the runs stay short, the workload is cut into scenes, each of which starts
// by recovering from a kill. every is 1 to leave no operation out. It returns the number of runs.
func Faults(w Workload, fault Fault, every int) (runs int, err error) {
	const sceneSteps = 5
	start := New(w.Config, w.Tuning)
	for rest := w.Steps[1:]; len(rest) > 0; {
		n := min(len(rest), sceneSteps)
		scene := append([]Step{Open{}}, rest[:n]...)
		for at := len(rest) % every; ; at += every {
			t := trial{Rig: start.Crashed(vfs.KeepAll, 0), fault: fault, left: at}
			err := t.run(scene)
			if err != nil {
				t.Abandon()
				return runs, fmt.Errorf("scene from step %d, %s at operation %d (%s): %w", len(w.Steps)-len(rest), fault, at, t.struck, err)
			}
			if t.struck == "" {
				start = t.Crashed(vfs.KeepAll, 0)
				t.Abandon()
				break
			}
			t.Abandon()
			runs++
		}
		rest = rest[n:]
	}
	return runs, nil
}

// trial is one run of a scene.
type trial struct {
	*Rig
	fault  Fault
	left   int    // operations before the fault
	struck string // the operation that it struck
	out    bool   // an outage is on
	// A log whose sync has failed may lose what it had acknowledged without one,
	// and yet keep what follows.
	logSyncFailed bool
}

func (t *trial) hook(op vfs.Op) error {
	if t.fault == FullDisk && !op.Mutates() {
		return nil
	}
	if t.left--; t.left == -1 {
		if t.struck, t.out = op.String(), t.fault == Outage; t.fault == FullDisk {
			t.Disk.SetCapacity(1)
			return nil
		}
	} else if !t.out {
		return nil
	}
	t.logSyncFailed = t.logSyncFailed || op.Kind == vfs.OpSync && strings.HasSuffix(op.Path, ".log")
	if strings.HasPrefix(filepath.ToSlash(op.Path), BucketsDir) {
		return final(syscall.EIO)
	}
	return syscall.EIO
}

func (t *trial) run(scene []Step) error {
	t.Disk.SetHook(t.hook)
	t.snapshots = nil // those of earlier scenes were checked then
	for _, s := range scene {
		last := t.struck != "" // one more step meets what the fault has left
		if err := t.take(s); err != nil {
			return err
		} else if last {
			break
		}
	}
	if t.struck == "" {
		return nil
	}
	t.Disk.SetHook(nil)
	t.Disk.SetCapacity(0)
	if err := t.survivesCrashes(); err != nil {
		return err
	}
	if t.DB == nil {
		if err := t.Run(Open{}); err != nil {
			return fmt.Errorf("once the fault has passed: %w", err)
		}
	}
	probe := Write{Rows: []tsink.Row{{Metric: "probe", Timestamp: t.Timestamp(t.Now), Value: tsink.Bool(true)}}}
	err := t.Run(Wait{}, probe, Sync{}, Read{}, Summary{})
	if err == nil {
		err = t.DB.Health()
	}
	if err == nil {
		err = t.Run(Crash{Mode: vfs.LoseUnsynced, Tuning: t.Tuning}, Verify{}, CheckSnapshots{})
	}
	if err != nil {
		return fmt.Errorf("once the fault has passed: %w", err)
	}
	return nil
}

// take takes a step, which may fail with the fault and nothing else.
func (t *trial) take(s Step) error {
	if _, opens := s.(Open); !opens && t.DB == nil {
		if wait, ok := s.(Wait); ok {
			t.Now = t.Now.Add(wait.For)
		}
		return nil
	}
	before := t.struck
	err := t.Run(s)
	if t.out = false; t.logSyncFailed {
		t.Promise, t.logSyncFailed = t.Unlogged(), false
	}
	active, cause := before != t.struck, error(syscall.EIO)
	if t.fault == FullDisk {
		active, cause = t.struck != "", tsink.ErrDiskFull
	}
	expected := active && (errors.Is(err, cause) || errors.Is(err, tsink.ErrUnavailable))
	if err != nil && (!expected || errors.Is(err, ErrBroken) || errors.Is(err, tsink.ErrCorrupt)) {
		return err
	}
	if t.DB != nil && (err != nil || before != t.struck) {
		return t.Run(Read{})
	}
	return nil
}

func (t *trial) survivesCrashes() error {
	for _, mode := range []vfs.CrashMode{vfs.KeepAll, vfs.Torn} {
		r := t.Crashed(mode, uint64(-t.left))
		err := r.Run(Open{})
		if r.Abandon(); err != nil {
			return fmt.Errorf("then a crash (%s): %w", mode, err)
		}
	}
	return nil
}
