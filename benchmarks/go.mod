module github.com/tsink/tsink-go/benchmarks

go 1.26.0
