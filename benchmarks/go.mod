module github.com/tsink/tsink-go/benchmarks

go 1.26.0

require (
	github.com/go-jose/go-jose/v4 v4.1.9 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
)
