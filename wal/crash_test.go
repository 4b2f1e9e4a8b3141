package wal

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"pgregory.net/rapid"
)

// model is what a caller knows about its log.
type model struct {
	mode    SyncMode
	records []modelRecord // by sequence, from 1; the last may be in flight
	after   uint64
	faulty  bool
}

type modelRecord struct {
	data    []byte
	acked   bool
	durable bool
	doubt   bool // a sync failed while it was unsynced
	gone    bool // a recovery did not replay it
}

func (m *model) clone() *model {
	c := *m
	c.records = slices.Clone(m.records)
	return &c
}

func (m *model) options(fs vfs.FS) Options {
	o := options(fs, m.mode)
	o.FileSize, o.After = 2500, m.after
	return o
}

// run drives the log and keeps the model true before every file operation.
func (m *model) run(t testing.TB, l *Log, seed uint64, steps int) {
	t.Helper()
	l.frameLimit = 600
	rng := rand.New(rand.NewPCG(seed, 0))
	tolerate := func(err error) bool {
		if !m.faulty {
			check(t, err)
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		for i := range m.records {
			m.records[i].doubt = m.records[i].doubt || l.failureAt(uint64(i+1)) != nil
		}
		return err == nil
	}
	for range steps {
		switch step := rng.IntN(14); step {
		case 0:
			l.Rotate()
		case 1:
			if tolerate(l.Sync()) {
				for i, r := range m.records {
					m.records[i].durable = r.durable || !r.doubt || m.mode != SyncAlways && !r.gone
				}
			}
		case 2:
			m.after += rng.Uint64N(l.Last() - m.after + 1)
			tolerate(l.Publish(m.after))
			tolerate(l.Trim(m.after))
		default:
			data := payload(rng.Uint64(), []int{0, 30, 30, 400, 700, 1500}[rng.IntN(6)])
			n := len(m.records)
			m.records = append(m.records, modelRecord{data: data})
			seq, err := l.Append(1, data)
			if !tolerate(err) {
				m.records = m.records[:n]
				continue
			}
			if seq != uint64(n+1) {
				t.Fatalf("got sequence %d, want %d", seq, n+1)
			}
			if step > 6 { // the others join a later group
				durable, err := l.Commit(seq)
				m.records[n].acked, m.records[n].durable = tolerate(err), durable
			}
		}
	}
}

// recover opens fs strictly, compares the replay with the model, and then makes
// the model describe the recovered log.
func (m *model) recover(t testing.TB, fs *vfs.Mem, killed bool, where string) *Log {
	t.Helper()
	var got []Record
	l, _, err := Open(dir, m.options(fs), collect(&got))
	if err != nil {
		t.Fatalf("%s: %v", where, err)
	}
	seqs := seqsOf(got)
	for i, r := range got {
		if r.Seq <= m.after || r.Seq > uint64(len(m.records)) || i > 0 && r.Seq <= seqs[i-1] ||
			!bytes.Equal(r.Data, m.records[r.Seq-1].data) {
			t.Fatalf("%s: record %d of %v was never written", where, r.Seq, seqs)
		}
	}
	for i, r := range m.records {
		seq := uint64(i + 1)
		if slices.Contains(seqs, seq) {
			m.records[i] = modelRecord{data: r.data, acked: true, durable: true}
		} else if seq > m.after && (r.durable || r.acked && killed || seq <= l.Last() && !r.doubt) {
			t.Fatalf("%s: record %d is missing from %v", where, seq, seqs)
		} else {
			m.records[i] = modelRecord{data: []byte("must not come back"), doubt: true, gone: true}
		}
	}
	m.records = m.records[:l.Last()]
	m.faulty = false
	if err := l.Verify(); err != nil {
		t.Fatalf("%s: %v", where, err)
	}
	return l
}

// survive crashes fs in every way, and checks recovery, the life after it and
// one more crash.
func (m *model) survive(t testing.TB, fs *vfs.Mem, seed uint64, where string) {
	t.Helper()
	for _, mode := range crashModes {
		where := fmt.Sprintf("%s, %v, seed %d", where, mode, seed)
		m, fs := m.clone(), fs.Crash(mode, seed)
		l := m.recover(t, fs, mode == vfs.KeepAll, where)
		m.run(t, l, seed, 3)
		fs = fs.Crash(vfs.Torn, seed)
		check(t, l.Close())
		check(t, m.recover(t, fs, false, where+", next life").Close())
	}
}

func TestPowerCutAfterEveryOperation(t *testing.T) {
	for name, mode := range syncModes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cuts := uint64(0)
			for seed := range uint64(2) {
				fs, m := vfs.NewMem(), &model{mode: mode}
				fs.SetHook(func(op vfs.Op) error {
					if op.Mutates() {
						cuts++
						m.survive(t, fs, cuts, fmt.Sprint("before ", op))
					}
					return nil
				})
				l := m.recover(t, fs, false, "new")
				m.run(t, l, seed, 40)
				check(t, l.Close())
				for i := range m.records {
					m.records[i].durable = true
				}
				m.survive(t, fs, seed, "closed")
			}
			if cuts < 150 {
				t.Errorf("only %d cuts", cuts)
			}
		})
	}
}

func TestSecondPowerCutDuringRecovery(t *testing.T) {
	for name, mode := range syncModes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(12) {
				fs, m := vfs.NewMem(), &model{mode: mode}
				l := m.recover(t, fs, false, "new")
				m.run(t, l, seed, 15)
				crashed, before, cuts := fs.Crash(vfs.Torn, seed), m.clone(), seed<<16
				check(t, l.Close())
				for i := range before.records {
					before.records[i].acked = false // it has been through a power cut
				}
				crashed.SetHook(func(op vfs.Op) error {
					if op.Mutates() {
						cuts++
						before.survive(t, crashed, cuts, fmt.Sprint("recovering, before ", op))
					}
					return nil
				})
				l = m.recover(t, crashed, false, "first cut")
				crashed.SetHook(nil)
				check(t, l.Close())
			}
		})
	}
}

// failing returns a hook that fails n operations, from the one numbered first.
func failing(first, n int, ops *int) func(vfs.Op) error {
	return func(vfs.Op) error {
		if *ops++; *ops > first && *ops <= first+n {
			return []error{syscall.EIO, syscall.ENOSPC}[first%2]
		}
		return nil
	}
}

func TestFaultAtEveryOperation(t *testing.T) {
	for name, mode := range syncModes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, length := range []int{1, 4} {
				for at, ops := 0, 1; at < ops; at++ {
					where := fmt.Sprintf("%d faults from operation %d", length, at)
					fs, m := vfs.NewMem(), &model{mode: mode}
					l := m.recover(t, fs, false, "new")
					m.faulty, ops = true, 0
					fs.SetHook(failing(at, length, &ops))
					m.run(t, l, 5, 30)
					fs.SetHook(nil)
					m.survive(t, fs, uint64(at), where)

					if l.Stats().NeedsFlush {
						m.after = l.Last()
						check(t, l.Publish(m.after))
					}
					m.faulty = false // the log must now work without help
					m.run(t, l, 6, 6)
					m.survive(t, fs, uint64(at), where+", healed")
					check(t, l.Close())
				}
			}
		})
	}
}

func TestFaultDuringRecoveryLosesNothing(t *testing.T) {
	for seed := range uint64(8) {
		fs, m := vfs.NewMem(), &model{mode: SyncOS}
		l := m.recover(t, fs, false, "new")
		m.run(t, l, seed, 15)
		for _, mode := range []vfs.CrashMode{vfs.KeepAll, vfs.Torn} {
			for at, ops := 0, 1; at < ops; at++ {
				m, crashed := m.clone(), fs.Crash(mode, seed)
				ops = 0
				crashed.SetHook(failing(at, 1, &ops))
				if l, _, err := Open(dir, m.options(crashed), nil); err == nil {
					check(t, l.Close())
				}
				crashed.SetHook(nil)
				where := fmt.Sprintf("seed %d, %v, fault at %d", seed, mode, at)
				l := m.recover(t, crashed, mode == vfs.KeepAll, where)
				check(t, m.recover(t, crashed.Crash(vfs.LoseUnsynced, 0), false, where).Close())
				check(t, l.Close())
			}
		}
		check(t, l.Close())
	}
}

// TestManyLives mixes faults, crashes at any operation and changes of sync mode.
func TestManyLives(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		fs, m, seed := vfs.NewMem(), &model{}, rapid.Uint64().Draw(rt, "seed")
		rng := rand.New(rand.NewPCG(seed, 2))
		for life := range 6 {
			m.mode = SyncMode(rng.IntN(3))
			l := m.recover(t, fs, false, fmt.Sprintf("seed %d, life %d", seed, life))
			var (
				crashed *vfs.Mem
				known   *model
				left    = rng.IntN(80)
				rate    = []float64{0, 0.05, 0.2}[rng.IntN(3)]
			)
			m.faulty = true
			fs.SetHook(func(vfs.Op) error {
				if left--; left == -1 {
					crashed, known = fs.Crash(crashModes[rng.IntN(3)], rng.Uint64()), m.clone()
				}
				if rng.Float64() < rate {
					return syscall.EIO
				}
				return nil
			})
			for crashed == nil {
				m.run(t, l, rng.Uint64(), 5)
			}
			_ = l.Close() // of the abandoned world, where faults go on
			fs, m = crashed, known
		}
	})
}

// TestSalvageOfAnyDamage wrecks logs that have been through faults and a crash.
func TestSalvageOfAnyDamage(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		seed := rapid.Uint64().Draw(rt, "seed")
		rng, ops := rand.New(rand.NewPCG(seed, 3)), 0
		live, m := vfs.NewMem(), &model{mode: SyncMode(rng.IntN(3))}
		l := m.recover(t, live, false, "new")
		m.faulty = true
		live.SetHook(failing(6+rng.IntN(80), 1+rng.IntN(3), &ops))
		m.run(t, l, seed, 40)
		fs := live.Crash(crashModes[rng.IntN(3)], seed)
		names, _ := fs.List(dir) // the crash may have taken the folder
		for _, name := range names {
			path := filepath.Join(dir, name)
			switch rng.IntN(8) {
			case 0:
				check(t, fs.Remove(path))
			case 1:
				fs = edited(t, fs, path, func(b []byte) []byte { return b[:rng.IntN(len(b)+1)] })
			case 2, 3:
				fs = edited(t, fs, path, func(b []byte) []byte {
					copy(b[rng.IntN(len(b)+1)&^rng.IntN(4096):], payload(seed, 1+rng.IntN(600)))
					return b
				})
			}
		}

		o := m.options(fs)
		o.Salvage = true
		l, got, report := open(t, o)
		for _, r := range got {
			if !bytes.Equal(r.Data, m.records[r.Seq-1].data) {
				rt.Fatalf("record %d is wrong", r.Seq)
			}
		}
		seqs := seqsOf(got)
		for seq := m.after + 1; seq <= l.Last(); seq++ {
			reported := slices.ContainsFunc(report.Damaged, func(d Loss) bool { return d.FirstSeq <= seq && seq <= d.LastSeq })
			if replayed := slices.Contains(seqs, seq); replayed == reported && (replayed || !m.records[seq-1].doubt) {
				rt.Fatalf("record %d: replayed %v, reported %+v", seq, seqs, report)
			}
		}
		put(t, l, 1, 10)
		check(t, l.Sync())
		_, again, clean := open(t, m.options(fs.Crash(vfs.Torn, seed)))
		if !slices.Equal(seqsOf(again), append(seqs, l.Last())) || len(clean.Torn) > 0 {
			rt.Fatalf("salvaged %v, then got %v, %+v", seqs, seqsOf(again), clean)
		}
	})
}
