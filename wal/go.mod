module github.com/tsink/tsink-go/wal

go 1.26.0

require (
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218
	pgregory.net/rapid v1.3.0
)

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/edsrzf/mmap-go v1.2.0 // indirect
	github.com/gofrs/flock v0.13.2 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/tsink/tsink-go/binio => ../binio
