module github.com/tsink/tsink-go/chunkbuf

go 1.26.0

require (
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218
	github.com/tsink/tsink-go/codec v0.0.0-20261225023239-f3e619aee218
	pgregory.net/rapid v1.3.0
)

require (
	github.com/klauspost/compress v1.20.5 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/tsink/tsink-go/binio => ../binio

replace github.com/tsink/tsink-go/codec => ../codec
