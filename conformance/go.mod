module github.com/tsink/tsink-go/conformance

go 1.26.0

require (
	github.com/cespare/xxhash/v2 v2.3.0
	github.com/google/go-cmp v0.7.0
	github.com/klauspost/compress v1.20.5
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/codec v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/compaction v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/registry v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/segfmt v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/tiering v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/tsink v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/tsink/events v0.0.0-20261225023239-f3e619aee218
	pgregory.net/rapid v1.3.0
)

require (
	github.com/FastFilter/xorfilter v0.4.2-0.20260120015552-4e5a4d9df65a // indirect
	github.com/RoaringBitmap/roaring/v2 v2.30.0 // indirect
	github.com/bits-and-blooms/bitset v1.24.4 // indirect
	github.com/edsrzf/mmap-go v1.2.0 // indirect
	github.com/gofrs/flock v0.13.2 // indirect
	github.com/mschoch/smat v0.2.0 // indirect
	github.com/tsink/tsink-go/chunkbuf v0.0.0-20261225023239-f3e619aee218 // indirect
	github.com/tsink/tsink-go/wal v0.0.0-20261225023239-f3e619aee218 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/tsink/tsink-go/binio => ../binio

replace github.com/tsink/tsink-go/chunkbuf => ../chunkbuf

replace github.com/tsink/tsink-go/codec => ../codec

replace github.com/tsink/tsink-go/compaction => ../compaction

replace github.com/tsink/tsink-go/registry => ../registry

replace github.com/tsink/tsink-go/segfmt => ../segfmt

replace github.com/tsink/tsink-go/tiering => ../tiering

replace github.com/tsink/tsink-go/tsink => ../tsink

replace github.com/tsink/tsink-go/tsink/events => ../tsink/events

replace github.com/tsink/tsink-go/wal => ../wal
