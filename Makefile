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
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-12s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

build: ## Build bin/tsink
	CGO_ENABLED=0 go build -trimpath -o bin/tsink ./tsink/cmd/tsink

test: ## Run all tests under the race detector (PKGS=./wal/... TESTFLAGS=-v)
	@sh .ci/test.sh $(PKGS) $(TESTFLAGS)
ifneq ($(filter work ./conformance ./conformance/...,$(PKGS)),)
	@sh conformance/run.sh $(TESTFLAGS)
endif

s3-server: ## Install the S3 server without which the tests of S3 are skipped
	@sh .ci/s3-server.sh install

demo: build ## Record, store, query and plot this machine's own metrics
	bin/tsink demo

lint: ## Run gofmt, go vet and golangci-lint on every module
	@sh .ci/lint.sh

cross: ## Compile for Windows, macOS and 32-bit Linux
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
	CGO_ENABLED=0 go build -trimpath -o bin/bench/tsink ./tsink/cmd/tsink
	GOWORK=off go -C benchmarks/peers build -o ../../bin/bench/ ./...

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
