// Package tiering keeps segments in object storage and reads them from there.
//
// A Bucket is a flat store of objects: a folder (NewDir) or S3 (package s3). A Remote
// reads the segments in one or two buckets by byte ranges, which it verifies and
// caches. The Catalog, one object, says which segments those are; an object that it
// does not name counts for nothing. A Policy says which Tier a segment belongs in.
//
// One Writer owns a catalog. It uploads, reads back, and only then commits, by a
// conditional write that fails for every other writer. The caller drops its own copy
// of a segment after that. Objects are removed by Sweep alone.
//
// A bucket carries its identity, and one that lacks it, such as an empty mount point, is
// refused with ErrWrongBucket until Adopt is called.
//
// A Remote is safe for concurrent use; a Writer is for one goroutine at a time. Every
// request ends within a time-out. A bucket that fails gives ErrUnavailable, never a
// corruption error: that is kept for bytes that arrive wrong twice in the same way.
//
// The bytes are drawn in docs/format/catalog.md.
package tiering
