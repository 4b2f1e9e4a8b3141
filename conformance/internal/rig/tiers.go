package rig

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"time"

	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

// BucketsDir is where the buckets are. They share the store's disk, so a power cut or
// a fault strikes both sides of a move.
const BucketsDir = "/buckets"

// errFinal marks a failure of the bucket as not worth a retry, which would sleep.
var errFinal = fs.ErrPermission

// bucket is a folder whose failed writes are final.
type bucket struct{ tiering.Bucket }

// FinalBucket returns a bucket whose failed writes are not tried again.
func FinalBucket(b tiering.Bucket) tiering.Bucket { return bucket{b} }

func final(err error) error {
	if err == nil || errors.Is(err, tiering.ErrConflict) {
		return err
	}
	return errors.Join(err, errFinal)
}

func (b bucket) Put(ctx context.Context, key string, data io.ReaderAt, size int64) error {
	return final(b.Bucket.Put(ctx, key, data, size))
}

func (b bucket) Swap(ctx context.Context, key string, data []byte, old string) (string, error) {
	version, err := b.Bucket.Swap(ctx, key, data, old)
	return version, final(err)
}

func (r *Rig) tiering() tsink.Option {
	if r.WarmAfter == 0 {
		return nil
	}
	return tsink.WithTiering(tsink.Tiering{
		Bucket:    bucket{tiering.NewDir(r.Disk, BucketsDir+r.Dir)},
		WarmAfter: r.WarmAfter, ColdAfter: 4 * r.WarmAfter, Mirror: r.Mirror, Grace: 10 * time.Minute,
	})
}

// SyncTiers brings the bucket up to date, if there is one. With a mirror, a replica
// must then give the store's answers.
type SyncTiers struct{}

// Do implements Step.
func (SyncTiers) Do(r *Rig) error {
	if r.WarmAfter == 0 {
		return nil
	}
	if err := r.flushed(r.DB.SyncTiers(ctx)); err != nil || !r.Mirror {
		return err
	}
	db, err := tsink.OpenReplica(ctx, r.Options(tsink.WithLogDir(""))...)
	if err != nil {
		return err
	}
	defer db.Close()
	replica := Rig{Config: r.Config, Now: r.Now, DB: db, Promise: r.Promise}
	return replica.Run(Read{})
}
