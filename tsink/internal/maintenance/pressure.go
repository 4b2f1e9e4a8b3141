package maintenance

import (
	"fmt"
	"math"

	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
)

// press tells writes how far this work is behind, and the reserve how much room it needs.
func (r *Runner) press() {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.Config
	v := r.Manifest.Current()
	stored, largest := manifest.LocalBytes(v), int64(0)
	for _, s := range v.Segments {
		if s.Tier == 0 {
			largest = max(largest, s.Bytes())
		}
	}
	v.Release()
	r.Reserve.SetRewrite(largest + r.Index.DiskBytes())

	// Without background work no one would end a wait.
	p := commit.Pressure{Backlog: !c.Manual && r.Compactor.Backlog() >= maxBacklog, LogRoom: math.MaxInt64, Relieve: r.Job.Trigger}
	if c.DiskLimit > 0 {
		stored += r.Rollups.Bytes() + r.Index.DiskBytes()
		if !c.Manual && !r.limitWaits {
			p.LogRoom = c.DiskLimit - stored
		}
		if r.unmet != "" && stored+c.LogShare() > c.DiskLimit {
			p.Refusal = fmt.Errorf("%w: the store has %d bytes and cannot keep its disk limit of %d: %s", errs.ErrDiskFull, stored, c.DiskLimit, r.unmet)
		}
	}
	if f := r.Job.Failure(); f != nil && f.Fatal {
		p.Refusal = fmt.Errorf("%w: %w", errs.ErrUnhealthy, f.Err)
	}
	if p.Refusal != nil && r.Committer.Refusal() == nil {
		c.Logger.Error("refusing writes", "error", p.Refusal)
	}
	r.urgent.Store(p.Backlog || p.LogRoom < 2*c.LogShare())
	r.Committer.SetPressure(p)
}
