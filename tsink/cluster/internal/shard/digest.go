package shard

import (
	"context"
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// Digest sums up points, whatever the order of their series and the shape of the files.
type Digest struct {
	Sum    uint64 `json:"sum,string"`
	Points int64  `json:"points"`
}

// TakeDigest reads what q matches. It calls pace with the size of each piece, which may
// delay or end it; by the first call it has its own view of db, and writes may go on.
func TakeDigest(ctx context.Context, db *tsink.DB, q tsink.Query, pace func(points int) error) (d Digest, err error) {
	for s, err := range db.Select(ctx, q) {
		if err == nil {
			err = pace(s.Len())
		}
		if err != nil {
			return d, err
		}
		series := s.Hash() + uint64(s.Kind)
		for i, t := range s.Timestamps {
			var bits uint64
			var blob []byte
			if s.Kind == tsink.KindFloat {
				bits = math.Float64bits(s.Floats[i])
			} else if bits, blob = wire.Split(s.Value(i)); !s.Kind.Numeric() {
				bits = xxhash.Sum64(blob)
			}
			d.Sum += mix(mix(series^uint64(t)) ^ bits)
		}
		d.Points += int64(s.Len())
	}
	return d, nil
}

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
