module github.com/tsink/tsink-go/tiering/s3

go 1.26.0

require (
	github.com/minio/minio-go/v7 v7.4.1
	github.com/tsink/tsink-go/tiering v0.0.0-20261225023239-f3e619aee218
)

require (
	github.com/RoaringBitmap/roaring/v2 v2.30.0 // indirect
	github.com/bits-and-blooms/bitset v1.24.4 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/dustin/go-humanize v1.0.1 // indirect
	github.com/edsrzf/mmap-go v1.2.0 // indirect
	github.com/gofrs/flock v0.13.2 // indirect
	github.com/google/uuid v1.6.0 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/klauspost/cpuid/v2 v2.4.0 // indirect
	github.com/klauspost/crc32 v1.3.0 // indirect
	github.com/minio/crc64nvme v1.1.1 // indirect
	github.com/minio/md5-simd v1.1.2 // indirect
	github.com/mschoch/smat v0.2.0 // indirect
	github.com/philhofer/fwd v1.2.0 // indirect
	github.com/rs/xid v1.6.0 // indirect
	github.com/tsink/tsink-go/binio v0.0.0-20261225023239-f3e619aee218 // indirect
	github.com/tsink/tsink-go/codec v0.0.0-20261225023239-f3e619aee218 // indirect
	github.com/tsink/tsink-go/registry v0.0.0-20261225023239-f3e619aee218 // indirect
	github.com/tsink/tsink-go/segfmt v0.0.0-20261225023239-f3e619aee218 // indirect
	github.com/tinylib/msgp v1.6.4 // indirect
	github.com/zeebo/xxh3 v1.1.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/crypto v0.57.0 // indirect
	golang.org/x/net v0.60.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.42.0 // indirect
	gopkg.in/ini.v1 v1.67.3 // indirect
)

replace github.com/tsink/tsink-go/binio => ../../binio

replace github.com/tsink/tsink-go/codec => ../../codec

replace github.com/tsink/tsink-go/registry => ../../registry

replace github.com/tsink/tsink-go/segfmt => ../../segfmt

replace github.com/tsink/tsink-go/tiering => ../
