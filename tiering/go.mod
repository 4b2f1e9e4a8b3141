module github.com/tsink/tsink-go/tiering

go 1.26.0

require (
	github.com/RoaringBitmap/roaring/v2 v2.30.0
	github.com/cespare/xxhash/v2 v2.3.0
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/codec v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/registry v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/segfmt v0.0.0-20261225023239-f3e619aee218
)

require (
	github.com/bits-and-blooms/bitset v1.24.4 // indirect
	github.com/edsrzf/mmap-go v1.2.0 // indirect
	github.com/gofrs/flock v0.13.2 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/mschoch/smat v0.2.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/tsink/tsink-go/binio => ../binio

replace github.com/tsink/tsink-go/codec => ../codec

replace github.com/tsink/tsink-go/registry => ../registry

replace github.com/tsink/tsink-go/segfmt => ../segfmt
