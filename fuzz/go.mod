module github.com/tsink/tsink-go/fuzz

go 1.26.0

require (
	github.com/cespare/xxhash/v2 v2.3.0
	go.opentelemetry.io/proto/otlp v1.11.0
)
