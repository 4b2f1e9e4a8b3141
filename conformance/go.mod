module github.com/tsink/tsink-go/conformance

go 1.26.0

require (
	github.com/cespare/xxhash/v2 v2.3.0
	github.com/klauspost/compress v1.20.5
	pgregory.net/rapid v1.3.0
)
