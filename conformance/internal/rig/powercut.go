package rig

import (
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// PowerCuts runs a workload, crashes a copy of the machine between every two file
// system operations that change anything, and checks the recovery of each copy.
type PowerCuts struct {
	Seed uint64
	// Tears is how many torn disks are drawn at each instant, beside the one that
	// has lost all unsynced data and the one that a killed process leaves.
	Tears int
	// One in Deep of the recoveries is itself cut at every operation. Zero is none.
	Deep int
	// Lie, if set, picks the syncs that the disk only pretends to do.
	Lie func(vfs.Op) bool

	// States counts the distinct disks recovered, by what was going on at the crash.
	States map[string]int
	// Ops are the operations that were cut.
	Ops []vfs.Op

	dice Dice
	seen map[uint64]model.Store // what each disk turned out to hold
}

// Recovery is the key in States for crashes during the recovery from another.
const Recovery = "recovery"

// crash is a disk that a crash has left.
type crash struct {
	disk *vfs.Mem
	mode vfs.CrashMode
	when string
}

// Run returns the first broken promise.
func (p *PowerCuts) Run(w Workload) error {
	p.dice, p.seen, p.States = Seeded(p.Seed), map[uint64]model.Store{}, map[string]int{}
	r := New(w.Config, w.Tuning)
	defer r.Abandon()
	for i, s := range w.Steps {
		if err := p.cut(r, s, name(s), p.Tears); err != nil {
			return fmt.Errorf("step %d: %w", i, err)
		}
	}
	return r.Crashed(vfs.LoseUnsynced, 0).Run(CheckSnapshots{})
}

// cut takes one step, and checks the crashes during it and right after it.
func (p *PowerCuts) cut(r *Rig, s Step, stage string, tears int) error {
	before := r.on(nil, vfs.KeepAll)
	var during []crash
	r.Disk.SetHook(func(op vfs.Op) error {
		if op.Mutates() {
			during, p.Ops = append(during, p.crashes(r.Disk, "before "+op.String(), tears)...), append(p.Ops, op)
		}
		if p.Lie != nil && p.Lie(op) {
			return vfs.ErrSkip
		}
		return nil
	})
	err := r.Run(s)
	if r.Disk.SetHook(nil); err != nil {
		return err
	}

	// Until a step returns, it may or may not have happened.
	either := r.on(nil, vfs.KeepAll)
	either.AfterKill = model.Union(before.AfterKill, either.AfterKill)
	either.AfterPowerCut = model.Union(before.AfterPowerCut, either.AfterPowerCut)
	either.rollups = either.rollups.or(before.rollups)
	after := r.on(nil, vfs.KeepAll)
	after.snapshots, either.snapshots = after.snapshots[len(before.snapshots):], nil
	for _, taken := range after.snapshots {
		taken.done = false
		either.snapshots = append(either.snapshots, taken)
	}
	for i, c := range slices.Concat(during, p.crashes(r.Disk, "after it returned", tears)) {
		promised := either
		if i >= len(during) {
			promised = after
		}
		if err := p.check(promised.on(c.disk, c.mode), c.mode, stage); err != nil {
			return fmt.Errorf("%s, crash (%s) %s: %w", name(s), c.mode, c.when, err)
		}
	}
	return nil
}

func (p *PowerCuts) crashes(disk *vfs.Mem, when string, tears int) []crash {
	all := []crash{{disk.Crash(vfs.LoseUnsynced, 0), vfs.LoseUnsynced, when}, {disk.Crash(vfs.KeepAll, 0), vfs.KeepAll, when}}
	for range tears {
		all = append(all, crash{disk.Crash(vfs.Torn, uint64(p.dice.IntN(1<<30))), vfs.Torn, when})
	}
	return all
}

// check recovers a crashed rig.
func (p *PowerCuts) check(r *Rig, mode vfs.CrashMode, stage string) error {
	if err := r.Run(CheckSnapshots{}); err != nil {
		return err
	}
	// A disk that was seen before gives the same answer, but more may be promised by
	// now. After a kill it also matters what is unsynced, which a fingerprint hides.
	key := r.Disk.Fingerprint()
	content, known := p.seen[key]
	if !known {
		p.States[stage]++
	} else if mode != vfs.KeepAll {
		_, err := r.identify(r.unexpired(content), r.AfterKill)
		return err
	}
	defer r.Abandon()
	r.snapshots = nil
	recoverIt := r.recoverOnce
	if stage != Recovery && p.Deep > 0 && oneIn(p.dice, p.Deep) {
		recoverIt = func() error { return p.recoverUnderCuts(r) }
	}
	if err := recoverIt(); err != nil {
		return err
	}
	p.seen[key] = r.Visible
	if stage == Recovery || mode != vfs.KeepAll && !oneIn(p.dice, 8) {
		return nil
	}
	if err := r.livesOn(); err != nil || !oneIn(p.dice, 8) {
		return err
	}
	return r.Run(SyncTiers{}) // an interrupted move is finished
}

func (r *Rig) recoverOnce() error { return r.Run(Open{}, Summary{}, Feed{}, Verify{}) }

// recoverUnderCuts recovers with so small a buffer that the replay must flush.
func (p *PowerCuts) recoverUnderCuts(r *Rig) error {
	if err := r.Run(Inspect{}); err != nil {
		return err
	}
	r.FlushPoints = pick[int64](p.dice, 0, 5)
	if err := p.cut(r, Open{}, Recovery, 1); err != nil {
		return fmt.Errorf("during recovery: %w", err)
	}
	return r.Audit()
}

// livesOn checks that a recovered store takes a write, and that a power cut then
// spares both the write and all that was recovered.
func (r *Rig) livesOn() error {
	probe := tsink.Row{Metric: "probe", Timestamp: r.Timestamp(r.Now), Value: tsink.Int(int64(len(r.History)))}
	if err := r.Run(Write{Rows: []tsink.Row{probe}}, Crash{Mode: vfs.LoseUnsynced, Tuning: r.Tuning}); err != nil {
		return fmt.Errorf("after recovery: %w", err)
	}
	return nil
}
