package conformance

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/compaction"
)

// paperSegment is a segment of one series: the sequence of the write at each time.
type paperSegment struct {
	compaction.Info
	points map[int64]uint64
}

// paperTree carries out the planner's jobs without any file.
type paperTree struct {
	segments []paperSegment
	lastID   uint64
}

const paperPointBytes = 100

func (p *paperTree) add(info compaction.Info, points map[int64]uint64) {
	times := slices.Sorted(maps.Keys(points))
	p.lastID++
	info.ID, info.MinTime, info.MaxTime, info.Bytes = p.lastID, times[0], times[len(times)-1], int64(len(times))*paperPointBytes
	p.segments = append(p.segments, paperSegment{info, points})
	slices.SortFunc(p.segments, func(a, b paperSegment) int { return cmp.Or(cmp.Compare(a.MaxSeq, b.MaxSeq), cmp.Compare(a.ID, b.ID)) })
}

func winners(segments []paperSegment, lane uint8) map[int64]uint64 {
	all := map[int64]uint64{}
	for _, s := range segments {
		if s.Lane == lane {
			maps.Copy(all, s.points)
		}
	}
	return all
}

func (p *paperTree) infos() (infos []compaction.Info) {
	for _, s := range p.segments {
		infos = append(infos, s.Info)
	}
	return infos
}

func (p *paperTree) run(t *rapid.T, job compaction.Job, window int) {
	var inputs []paperSegment
	p.segments = slices.DeleteFunc(p.segments, func(s paperSegment) bool {
		if slices.Contains(job.Inputs, s.ID) {
			inputs = append(inputs, s)
		}
		return slices.Contains(job.Inputs, s.ID)
	})
	if len(inputs) == 0 || len(inputs) != len(job.Inputs) || len(inputs) > window {
		t.Fatalf("%+v does not name 1 to %d live segments", job, window)
	}
	newest := inputs[len(inputs)-1]
	for _, s := range inputs {
		if s.Lane != newest.Lane || s.Damaged || s.Remote && len(inputs) > 1 || s.Level > job.Level {
			t.Fatalf("%+v must not take %+v", job, s.Info)
		}
	}
	cells := map[int64]map[int64]uint64{}
	for at, seq := range winners(inputs, newest.Lane) {
		var cell int64
		if job.Step > 0 {
			if cell = at / job.Step; at%job.Step < 0 {
				cell--
			}
		}
		if cells[cell] == nil {
			cells[cell] = map[int64]uint64{}
		}
		cells[cell][at] = seq
	}
	for _, cell := range slices.Sorted(maps.Keys(cells)) {
		p.add(compaction.Info{Lane: newest.Lane, Level: job.Level, MaxSeq: newest.MaxSeq}, cells[cell])
	}
}

// Whatever is flushed, damaged or moved away, the planner comes to an end, ignores
// the order of its input, and never lets an older write win.
func TestThePlannerEndsAndKeepsTheLastWrite(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	times := rapid.OneOf(rapid.Int64Range(-20, 20), rapid.Int64Range(-20, 20), rapid.Int64Range(-500, 500),
		rapid.SampledFrom([]int64{0, 1, 2, math.MinInt64, math.MaxInt64}))
	rapid.Check(t, func(t *rapid.T) {
		policy := compaction.Policy{
			Trigger: rapid.IntRange(2, 5).Draw(t, "trigger"), Window: rapid.IntRange(2, 8).Draw(t, "window"),
			TargetBytes: paperPointBytes * rapid.Int64Range(1, 100).Draw(t, "target"),
			Unit:        rapid.Int64Range(1, 16).Draw(t, "unit"), MaxSpan: rapid.Int64Range(0, 64).Draw(t, "span"),
		}
		var tree paperTree
		want := [2]map[int64]uint64{{}, {}}
		for seq := range rapid.Uint64Range(1, 40).Draw(t, "flushes") {
			lane, points := uint8(rapid.IntRange(0, 5).Draw(t, "lane")/5), map[int64]uint64{}
			for _, at := range rapid.SliceOfN(times, 1, 12).Draw(t, "times") {
				points[at], want[lane][at] = seq, seq
			}
			tree.add(compaction.Info{Lane: lane, MaxSeq: seq + 1}, points)
			s := &tree.segments[rapid.IntRange(0, len(tree.segments)-1).Draw(t, "segment")]
			event := rapid.SampledFrom([]string{"plan", "plan", "wait", "wait", "full", "damage", "move", "purge"}).Draw(t, "event")
			s.Damaged, s.Remote, s.Purge = s.Damaged || event == "damage", s.Remote || event == "move", s.Purge || event == "purge"
			policy.Full = event == "full"

			for jobs := 0; event != "wait"; jobs++ {
				infos := tree.infos()
				job, ok := compaction.Plan(infos, policy)
				slices.Reverse(infos)
				if again, _ := compaction.Plan(infos, policy); !slices.Equal(job.Inputs, again.Inputs) {
					t.Fatalf("the same segments give %+v and %+v", job, again)
				} else if !ok {
					break
				} else if jobs > 1000 {
					t.Fatalf("no end of jobs: %+v on %+v", job, infos)
				}
				tree.run(t, job, policy.Window)
				if got := winners(tree.segments, lane); !maps.Equal(got, want[lane]) {
					t.Fatalf("after %+v the winners are %v, want %v", job, got, want[lane])
				}
			}
		}
	})
}
