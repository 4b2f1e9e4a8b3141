module github.com/tsink/tsink-go/codec

go 1.26.0

require (
	github.com/google/go-cmp v0.7.0
	github.com/klauspost/compress v1.20.5
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218
	golang.org/x/sys v0.50.0
	pgregory.net/rapid v1.3.0
)

replace github.com/tsink/tsink-go/binio => ../binio
