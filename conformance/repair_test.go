package conformance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// repaired repairs a store, and returns what it holds then.
func repaired(r *rig.Rig) (model.Store, error) {
	if _, err := tsink.Repair(ctx, r.Dir, r.Options()...); err != nil {
		return nil, err
	}
	db, err := tsink.Open(r.Dir, r.Options(tsink.ReadOnly())...)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return rig.Select(db, tsink.Query{})
}

// The power goes at the first renames of a repair, which are where it commits.
func TestAnInterruptedRepairCanBeRunAgainAndLosesNoMore(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 1, func(t *testing.T, seed uint64) {
		sound, dice := everyKindOfFile(t, seed), rig.Seeded(seed)
		for _, file := range files(t, sound.Disk, sound.Dir, "") {
			live := newVictim(t, sound, file).live
			if live == 0 || strings.HasSuffix(file, "postings") { // which, like the manifest, costs no point
				continue
			}
			r := sound.Crashed(vfs.KeepAll, 0)
			flipBit(t, r.Disk, file, dice.IntN(8*live))
			cuts := map[string]*rig.Rig{}
			r.Disk.SetHook(func(op vfs.Op) error {
				if op.Kind == vfs.OpRename && len(cuts) < 8 {
					cuts[fmt.Sprintf("%s (rename %d)", op, len(cuts)+1)] = r.Crashed(vfs.CrashMode(dice.IntN(3)), seed)
				}
				return nil
			})
			want, err := repaired(r)
			check(t, err)
			for when, cut := range cuts {
				_, err := repaired(cut)
				if cut.Promise = model.Settled(want); err == nil {
					err = cut.Run(rig.Open{}, rig.Summary{}, rig.Verify{})
				}
				if cut.Abandon(); err != nil {
					t.Errorf("%s is damaged, and the power goes before %s: %v", file, when, err)
				}
			}
		}
	})
}
