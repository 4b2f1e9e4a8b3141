# The modules are those that go.work lists; "work" is Go's pattern for all of
# their packages.

# Property tests draw the same cases on every run. RAPID_SEED=0 draws new ones.
export RAPID_SEED ?= 1

ifneq ($(wildcard ../shared/data),)
export TSINK_DATA ?= $(abspath ../shared/data)
endif

PKGS ?= work
TESTFLAGS ?=

.PHONY: help build test s3-server demo lint cross tidy pin check-pins release

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-12s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

# With Go's default flags, so that it shares its compiled packages with lint and go install.
build: ## Build bin/tsink
	go build -o bin/tsink ./tsink/cmd/tsink

test: ## Run the Go tests with -race, the sweeps without, and the page's (PKGS=./wal/... TESTFLAGS=-v)
	@sh .ci/test.sh $(PKGS) $(TESTFLAGS)
ifneq ($(filter work ./conformance ./conformance/...,$(PKGS)),)
	@sh conformance/run.sh $(TESTFLAGS)
endif
ifeq ($(PKGS),work)
	@sh .ci/page/run.sh test
endif

.PHONY: page-tools page-lint page-test

page-tools: ## Install what the page's checks need: Node.js, Chromium, npm packages
	@sh .ci/page/run.sh install

page-lint: ## Run ESLint and tsc on the page
	@sh .ci/page/run.sh lint

page-test: ## Test the page in Chromium
	@sh .ci/page/run.sh test

s3-server: ## Install the S3 server without which the tests of S3 are skipped
	@sh .ci/s3-server.sh install

demo: build ## Record, store, query and plot this machine's own metrics
	bin/tsink demo

lint: ## Run gofmt, go vet and golangci-lint on every module
	@sh .ci/lint.sh

cross: ## Compile the engine for Windows, macOS and 32-bit Linux
	@sh .ci/cross.sh

tidy: ## Tidy every go.mod and the replacements in go.work
	@sh .ci/tidy.sh

pin: ## Make the modules require each other at HEAD; commit the result alone
	@sh .ci/pin.sh

check-pins: ## Check that the pinned commit holds the present library code
	@sh .ci/check-pins.sh

release: ## Tag every module at a pin commit (VERSION=v0.1.0)
	@sh .ci/release.sh "$(VERSION)"

.PHONY: bench bench-quick bench-build

bench: bench-build ## Measure tsink beside its peers (BENCHFLAGS="-rows scan")
	@bin/bench/bench $(BENCHFLAGS)

bench-quick: bench-build ## The same at a fifteenth of the size, in one round
	@bin/bench/bench -scale 0.067 -rounds 1 $(BENCHFLAGS)

# The peers are outside the workspace, so that nothing else compiles them or
# takes its versions from them.
bench-build:
	go build -o bin/bench/ ./benchmarks/cmd/...
	go build -o bin/bench/tsink ./tsink/cmd/tsink
	GOWORK=off go -C benchmarks/peers build -o ../../bin/bench/ ./...

.PHONY: api

api: ## Add new names, flags, routes and keys to the records in conformance/api/record
	go test -count=1 ./conformance/api -update

.PHONY: conformance fuzz soak

ROUNDS ?= 10
SEED ?= 1
FUZZTIME ?= 1m
FUZZ ?=

conformance: ## Run the conformance harness at length (ROUNDS=10 SEED=1)
	@RAPID_SEED=$(SEED) sh conformance/run.sh -rounds $(ROUNDS) -seed $(SEED) -rapid.checks $(ROUNDS)00

fuzz: ## Fuzz every decoder (FUZZTIME=1m each; FUZZ=Log picks targets)
	@sh fuzz/run.sh $(FUZZTIME) '$(FUZZ)'

soak: ## Simulate 30 days, and check that heap, disk and segments level off
	go test -count=1 -timeout=0 -v -run TestThirtyDaysLevelOff ./conformance -soak

.PHONY: wheel python-test python-lint python-bench install-test dist test-32

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

wheel: ## Build the Python wheel into dist/
	@sh .ci/python.sh wheel

python-test: ## Run pytest on the wheel (TESTFLAGS="-k frame")
	@sh .ci/python.sh test $(TESTFLAGS)

python-lint: ## Run ruff and mypy
	@sh .ci/python.sh lint

python-bench: ## Measure NumPy in and out beside the Go column API and sqlite3
	@sh .ci/python.sh bench $(BENCHFLAGS)

install-test: ## Install HEAD as users do: go get, go install, the wheel and pip
	@sh .ci/install-test.sh $(PARTS)

dist: ## Build static archives and checksums into dist/ (PLATFORMS=linux/amd64)
	@VERSION="$(VERSION)" sh .ci/dist.sh $(PLATFORMS)

test-32: ## Run the engine's tests as 32-bit x86
	CGO_ENABLED=0 GOARCH=386 go test -vet=off -count=1 $(TESTFLAGS) ./binio/... ./wal/... ./chunkbuf/... ./registry/... \
		./codec/... ./segfmt/... ./compaction/... ./tiering ./tsink ./tsink/internal/...

.PHONY: cluster-test cluster-demo

cluster-test: ## Kill, pause, cut off, wipe and resize a cluster of real processes
	go test -count=1 -timeout=30m -parallel=1 -v ./conformance/cluster -long

cluster-demo: build ## Run three nodes on this machine until Ctrl-C
	@sh tsink/cluster/demo.sh bin/tsink
