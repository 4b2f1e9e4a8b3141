module github.com/tsink/tsink-go/binio

go 1.26.0

require (
	github.com/cespare/xxhash/v2 v2.3.0
	github.com/edsrzf/mmap-go v1.2.0
	github.com/gofrs/flock v0.13.2
	github.com/klauspost/compress v1.20.5
	golang.org/x/sys v0.50.0
	pgregory.net/rapid v1.3.0
)
