module github.com/tsink/tsink-go/tsink/events

go 1.26.0

require (
	github.com/FastFilter/xorfilter v0.4.2-0.20260120015552-4e5a4d9df65a
	github.com/cespare/xxhash/v2 v2.3.0
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/codec v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/wal v0.0.0-20261225023239-f3e619aee218
)

require (
	github.com/edsrzf/mmap-go v1.2.0 // indirect
	github.com/gofrs/flock v0.13.2 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	golang.org/x/sync v0.25.0
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/tsink/tsink-go/binio => ../../binio

replace github.com/tsink/tsink-go/codec => ../../codec

replace github.com/tsink/tsink-go/wal => ../../wal
