package conformance

import (
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

func TestDeletedPointsStayGoneAndLaterOnesShow(t *testing.T) {
	r := start(t, plain, rig.Tuning{ChunkPoints: 4})
	for _, step := range []rig.Step{
		write("a", 10, 1, 2, 3, 4, 5, 6), write("emptied", 12, 1), write("a", 5, 7, 8, 9), rig.Flush{},
		rig.Delete{Query: tsink.Query{Metric: "a", Range: tsink.Between(6, 13)}}, rig.Delete{Query: tsink.Query{Metric: "emptied"}},
		powerCut(r), rig.Reopen{}, rig.Compact{},
		write("a", 11, 100), powerCut(r), rig.Compact{}, rig.Reopen{},
	} {
		run(t, r, step, rig.Ask{})
	}
	if s := r.DB.Stats(); s.Series != 1 || s.Points != 5 || s.Tombstones != 0 {
		t.Errorf("%d series, %d points and %d tombstones are stored, want 1, 5 and 0", s.Series, s.Points, s.Tombstones)
	}
}

// The 9 and the 2 each end up in the buffer, L0, L1 or L2, in every combination.
func TestTheLastWriteWinsWhateverWasCompactedWhen(t *testing.T) {
	toL1 := []rig.Step{rig.Flush{}}
	for i := range int64(3) {
		toL1 = append(toL1, write("other", 1000*(i+1), 0), rig.Flush{})
	}
	fates := [][]rig.Step{nil, {rig.Flush{}}, append(toL1, rig.Wait{}), {rig.Compact{}}, {rig.Reopen{}}}
	for _, first := range fates {
		for _, second := range fates {
			r := start(t, plain, rig.Tuning{LogFileSize: 4096})
			for _, step := range slices.Concat(
				[]rig.Step{write("a", 5, 9)}, first, []rig.Step{write("a", 5, 2)}, second,
				[]rig.Step{powerCut(r), rig.Wait{For: 3 * time.Hour}, rig.Compact{}},
			) {
				run(t, r, step, rig.Read{})
			}
			if p, _, err := r.DB.Latest(ctx, "a", nil); err != nil || p.Value != tsink.Int(2) {
				t.Errorf("got %v and %v, want 2", p, err)
			}
		}
	}
}
