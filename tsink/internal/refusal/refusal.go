// Package refusal is for a store that passes only some of a write's rows on to another,
// and must report refusals by the caller's indexes.
//
// The modules of the server and the cluster call it, perhaps from an older release, so its
// functions must keep their signatures.
package refusal

import (
	"errors"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

// Remap appends to dst the refusals of a write whose row i was the caller's row origins[i].
func Remap(dst, refused []tsink.Refusal, origins []int) []tsink.Refusal {
	for _, r := range refused {
		dst = append(dst, tsink.Refusal{Index: origins[r.Index], Err: r.Err})
	}
	return dst
}

// Report returns what InsertWithResult must: result with refused, which it sorts by row, and
// a *tsink.RefusedError if there are any.
func Report(result tsink.Result, refused []tsink.Refusal) (tsink.Result, error) {
	result.Refused = refused
	if len(refused) == 0 {
		return result, nil
	}
	slices.SortFunc(refused, func(a, b tsink.Refusal) int { return a.Index - b.Index })
	return result, &tsink.RefusedError{Stored: result.Stored, Refused: refused}
}

// Failed reports whether err is that of a whole write, and not of some of its rows.
func Failed(err error) bool {
	_, partial := errors.AsType[*tsink.RefusedError](err)
	return err != nil && !partial
}
