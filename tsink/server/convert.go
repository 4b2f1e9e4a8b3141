package server

import (
	"context"
	"errors"
	"math"
	"math/big"
	"slices"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
)

// retryConverted offers each number that was refused for its type as the other types
// that hold it exactly, and returns the refusals that remain. Asking the store is the
// only way to learn a type that no concurrent first write can make wrong.
func retryConverted(ctx context.Context, store tsink.Store, rows []tsink.Row, refused []tsink.Refusal) ([]tsink.Refusal, error) {
	type instant struct {
		metric string
		time   int64
	}
	for _, kind := range [...]tsink.Kind{tsink.KindFloat, tsink.KindInt, tsink.KindUint} {
		converted, open := map[int]tsink.Value{}, map[int]bool{}
		for _, r := range refused {
			open[r.Index] = true
			if v, ok := convert(rows[r.Index].Value, kind); ok && errors.Is(r.Err, tsink.ErrType) {
				converted[r.Index] = v
			}
		}
		if len(converted) == 0 {
			continue
		}
		// A stored row that may follow a converted one at the same time goes again,
		// so that the last still wins.
		var again []tsink.Row
		var origins []int
		touched := map[instant]bool{}
		for i, row := range rows {
			if v, ok := converted[i]; ok {
				row.Value, touched[instant{row.Metric, row.Timestamp}] = v, true
			} else if open[i] || !touched[instant{row.Metric, row.Timestamp}] {
				continue
			}
			again, origins = append(again, row), append(origins, i)
		}
		still, err := kept.Insert(ctx, store, again)
		if err != nil {
			return nil, err
		}
		for _, r := range refusal.Remap(nil, still, origins) {
			delete(converted, r.Index)
		}
		for i, v := range converted {
			rows[i].Value = v
		}
		refused = slices.DeleteFunc(refused, func(r tsink.Refusal) bool { _, ok := converted[r.Index]; return ok })
	}
	return refused, nil
}

// convert returns the number v as another kind, if nothing is lost.
func convert(v tsink.Value, to tsink.Kind) (tsink.Value, bool) {
	var n big.Float
	switch from, f := v.Kind(), v.Float(); {
	case from == to:
		return v, false
	case from == tsink.KindInt:
		n.SetInt64(v.Int())
	case from == tsink.KindUint:
		n.SetUint64(v.Uint())
	case from == tsink.KindFloat && f == math.Trunc(f):
		n.SetFloat64(f)
	default:
		return v, false
	}
	switch to {
	case tsink.KindInt:
		i, accuracy := n.Int64()
		return tsink.Int(i), accuracy == big.Exact
	case tsink.KindUint:
		u, accuracy := n.Uint64()
		return tsink.Uint(u), accuracy == big.Exact
	default:
		f, accuracy := n.Float64()
		return tsink.Float(f), accuracy == big.Exact
	}
}
