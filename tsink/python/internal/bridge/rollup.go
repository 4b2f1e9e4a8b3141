package bridge

import (
	"context"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

type rollup struct {
	Name       string        `json:"name"`
	Selector   string        `json:"selector"`
	Resolution time.Duration `json:"resolution"`
	Funcs      []string      `json:"funcs"`
	Retention  time.Duration `json:"retention"`
}

func addRollup(ctx context.Context, c *call, r rollup) (any, error) {
	policy := tsink.Rollup{Name: r.Name, Selector: r.Selector, Resolution: r.Resolution, Retention: r.Retention}
	for _, name := range r.Funcs {
		f, err := tsink.ParseFunc(name)
		if err != nil {
			return nil, err
		}
		policy.Funcs = append(policy.Funcs, f)
	}
	return nil, c.db.AddRollup(ctx, policy)
}

func dropRollup(ctx context.Context, c *call, r rollup) (any, error) {
	return nil, c.db.DropRollup(ctx, r.Name)
}

func listRollups(_ context.Context, c *call, _ struct{}) (any, error) {
	list := []rollup{}
	for _, policy := range c.db.Rollups() {
		r := rollup{policy.Name, policy.Selector, policy.Resolution, []string{}, policy.Retention}
		for _, f := range policy.Funcs {
			r.Funcs = append(r.Funcs, f.String())
		}
		list = append(list, r)
	}
	return list, nil
}
