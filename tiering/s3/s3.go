// Package s3 is a tiering.Bucket on Amazon S3, or on any server with its protocol that
// supports conditional writes.
//
// Credentials are those in the Config, or else those in the environment. The package
// asks an instance metadata service for them only if Config.InstanceRole says so, and
// reads no credentials file.
package s3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"net/http"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/tsink/tsink-go/tiering"
)

// Objects up to this size go in one request, which leaves nothing behind if it fails.
const maxSinglePut = 1 << 30

type bucket struct {
	core         minio.Core
	name, prefix string
}

func (b *bucket) String() string { return strings.TrimSuffix("s3://"+b.name+"/"+b.prefix, "/") }

// translate gives the server's answers the meaning that tiering.Bucket asks for. A
// missing bucket is not a missing object: that would pass for an unused prefix.
func translate(err error) error {
	answer, ok := errors.AsType[minio.ErrorResponse](err)
	switch {
	case !ok:
		return err
	case answer.Code == minio.NoSuchKey:
		return iofs.ErrNotExist
	case answer.Code == minio.NoSuchBucket:
		return fmt.Errorf("%w: %w", iofs.ErrInvalid, err)
	case answer.StatusCode == http.StatusPreconditionFailed:
		return tiering.ErrConflict
	case answer.StatusCode == http.StatusForbidden || answer.StatusCode == http.StatusUnauthorized:
		return fmt.Errorf("%w: %w", iofs.ErrPermission, err)
	}
	return fmt.Errorf("status %d: %w", answer.StatusCode, err)
}

func (b *bucket) Put(ctx context.Context, key string, data io.ReaderAt, size int64) error {
	o := minio.PutObjectOptions{DisableMultipart: size <= maxSinglePut, DisableContentSha256: true}
	_, err := b.core.Client.PutObject(ctx, b.name, b.prefix+key, io.NewSectionReader(data, 0, size), size, o)
	return translate(err)
}

func (b *bucket) ReadAt(ctx context.Context, key string, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	var o minio.GetObjectOptions
	last := offset + int64(len(p)) - 1
	if err := o.SetRange(offset, last); err != nil {
		return fmt.Errorf("%w: %w", iofs.ErrInvalid, err)
	}
	body, _, header, err := b.core.GetObject(ctx, b.name, b.prefix+key, o)
	if err != nil {
		return translate(err)
	}
	defer body.Close()
	// A server that ignores the range sends the object from its start.
	if got := header.Get("Content-Range"); (got != "" || offset > 0) && !strings.HasPrefix(got, fmt.Sprintf("bytes %d-%d/", offset, last)) {
		return fmt.Errorf("asked for bytes %d to %d, and got the range %q", offset, last, got)
	}
	_, err = io.ReadFull(body, p)
	return err
}

func (b *bucket) Load(ctx context.Context, key, known string) ([]byte, string, error) {
	var o minio.GetObjectOptions
	if known != "" {
		_ = o.SetMatchETagExcept(known) // refuses only an empty one
	}
	body, info, _, err := b.core.GetObject(ctx, b.name, b.prefix+key, o)
	if minio.ToErrorResponse(err).StatusCode == http.StatusNotModified {
		return nil, known, nil
	} else if err != nil {
		return nil, "", translate(err)
	}
	defer body.Close()
	switch info.ETag {
	case "":
		return nil, "", fmt.Errorf("%w: the server gave no ETag", iofs.ErrInvalid)
	case known:
		return nil, known, nil
	}
	data, err := io.ReadAll(io.LimitReader(body, tiering.MaxLoad+1))
	if err != nil {
		return nil, "", err
	} else if len(data) > tiering.MaxLoad {
		return nil, "", fmt.Errorf("%w: the object has over %d bytes", iofs.ErrInvalid, tiering.MaxLoad)
	}
	return data, info.ETag, nil
}

func (b *bucket) Swap(ctx context.Context, key string, data []byte, old string) (string, error) {
	// The client drops the condition from an upload in parts. The digest has the server
	// refuse bytes that were garbled on the way.
	o := minio.PutObjectOptions{DisableMultipart: true, DisableContentSha256: true, SendContentMd5: true}
	if old == "" {
		o.SetMatchETagExcept("*")
	} else {
		o.SetMatchETag(old)
	}
	info, err := b.core.Client.PutObject(ctx, b.name, b.prefix+key, bytes.NewReader(data), int64(len(data)), o)
	if err = translate(err); errors.Is(err, iofs.ErrNotExist) {
		return "", tiering.ErrConflict
	}
	return info.ETag, err
}

func (b *bucket) List(ctx context.Context, prefix string) (keys []string, err error) {
	for object := range b.core.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + prefix, Recursive: true}) {
		if object.Err != nil {
			return nil, translate(object.Err)
		}
		keys = append(keys, strings.TrimPrefix(object.Key, b.prefix))
	}
	// The client ends a cancelled listing as if it were complete.
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	slices.Sort(keys)
	return keys, nil
}

func (b *bucket) Delete(ctx context.Context, key string) error {
	if err := translate(b.core.RemoveObject(ctx, b.name, b.prefix+key, minio.RemoveObjectOptions{})); !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	return nil
}
