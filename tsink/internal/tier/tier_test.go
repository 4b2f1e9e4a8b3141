package tier_test

import (
	"errors"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
	"github.com/tsink/tsink-go/tsink/internal/tier"
)

func TestARoundMovesWhatIsDueAndNamesItInTheCatalog(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	now := s.Now.Load()
	s.Write("old", now-10_000, now-9000, 1)
	s.Flush()
	s.Write("new", now-100, now, 1)
	s.Flush()
	options := tier.Options{Bucket: tiering.NewDir(s.Disk, "/bucket"), WarmAfter: time.Hour}
	tiers, err := tier.New(s.Config, options)
	partstest.Must(t, err)
	partstest.Must(t, tiers.Attach(s.Manifest, &s.Report))
	tiers.Index, tiers.Table, tiers.Compactor = s.Index, s.Table, compact.New(s.Config, s.Manifest)
	tiers.Register(s.Jobs)

	// The background first gives a fresh segment the time to be merged.
	for _, want := range []int64{0, 1} {
		if err := tiers.Round(t.Context(), tier.InBackground); err != nil || tiers.Moves.Load() != want {
			t.Fatalf("%d moves, want %d; error %v", tiers.Moves.Load(), want, err)
		}
		s.Now.Add(600)
	}
	replica := &config.Config{Dir: "/replica", FS: vfs.NewMem()}
	catalog, err := tier.PrepareReplica(t.Context(), replica, options)
	if err != nil || len(catalog.Segments) != 1 || catalog.Segments[0].Points != 1000 || catalog.Segments[0].Tier != tiering.Warm {
		t.Fatalf("got %+v; error %v", catalog, err)
	}
	if tiers.Close(); !errors.Is(tiers.Round(t.Context(), tier.AllDue), errs.ErrClosed) {
		t.Error("a round runs after Close")
	}
}
