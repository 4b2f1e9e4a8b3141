package compaction_test

import (
	"fmt"
	"testing"

	"github.com/tsink/tsink-go/compaction"
)

func ExamplePlan() {
	job, _ := compaction.Plan([]compaction.Info{
		{ID: 1, MaxSeq: 10, MinTime: 0, MaxTime: 99, Bytes: 4000},
		{ID: 2, MaxSeq: 20, MinTime: 50, MaxTime: 149, Bytes: 4000},
	}, compaction.Policy{})
	fmt.Println(job.Inputs, "into level", job.Level, "for", job.Reason)
	// Output: [1 2] into level 1 for overlap
}

// stream returns segments that follow each other in time and meet at their edges.
func stream(level uint8, n int, bytes int64) (infos []compaction.Info) {
	for i := range int64(n) {
		infos = append(infos, compaction.Info{ID: uint64(i + 1), Level: level, MaxSeq: uint64(i + 1), MinTime: 100 * i, MaxTime: 100*i + 100, Bytes: bytes})
	}
	return infos
}

func TestThePlannerPicksWhatPays(t *testing.T) {
	with := func(infos []compaction.Info, i int, edit func(*compaction.Info)) []compaction.Info {
		edit(&infos[i])
		return infos
	}
	policy := compaction.Policy{TargetBytes: 1000, Unit: 10}
	for name, c := range map[string]struct {
		segments []compaction.Info
		want     string
	}{
		"meeting at the edges is no overlap": {stream(0, 3, 10), "[] 0 0 "},
		"four start a merge":                 {stream(0, 4, 10), "[1 2 3 4] 1 0 count"},
		"eight at most":                      {stream(1, 11, 10), "[1 2 3 4 5 6 7 8] 2 0 count"},
		"a busy level is cut on the grid":    {stream(1, 4, 600), "[1 2 3 4] 2 160 count"},
		"full top segments stay":             {stream(2, 20, 900), "[] 0 0 "},
		"small top segments join":            {stream(2, 4, 50), "[1 2 3 4] 2 0 small"},
		"lanes do not mix":                   {with(stream(0, 4, 10), 3, func(s *compaction.Info) { s.Lane = 1 }), "[] 0 0 "},
		"nothing jumps a damaged segment":    {with(stream(0, 5, 10), 2, func(s *compaction.Info) { s.Damaged = true }), "[1 2] 1 0 count"},
		"much deleted is rewritten":          {with(stream(2, 2, 900), 1, func(s *compaction.Info) { s.Dead = 0.3 }), "[2] 2 0 tombstones"},
		"all deleted is dropped":             {with(stream(0, 4, 10), 1, func(s *compaction.Info) { s.Gone = true }), "[2] 0 0 deleted"},
	} {
		job, _ := compaction.Plan(c.segments, policy)
		if got := fmt.Sprintf("%v %d %d %s", job.Inputs, job.Level, job.Step, job.Reason); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestANegativeSizeOrUnitTakesItsDefault(t *testing.T) {
	got, _ := compaction.Plan(stream(1, 4, 100<<20), compaction.Policy{TargetBytes: -1, Unit: -1})
	if want, _ := compaction.Plan(stream(1, 4, 100<<20), compaction.Policy{}); fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// Years of full segments, in which there is nothing to do.
func BenchmarkPlan(b *testing.B) {
	for _, n := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			segments := stream(2, n, 900)
			for b.Loop() {
				compaction.Plan(segments, compaction.Policy{TargetBytes: 1000, Unit: 10})
			}
		})
	}
}
