GO ?= go
# The package is static. Building everything that way lets it share the build cache.
export CGO_ENABLED ?= 0
LINT_VERSION := v2.15.0
LINT := bin/tools/golangci-lint-$(LINT_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF := bin/tools/apidiff-$(APIDIFF_VERSION)
# The last release, whose exported Go names must keep working.
RELEASE := f5e8159
MODULE := github.com/locus-sdn/locus

# For example: make test PACKAGES=./testbed/e2e TESTFLAGS='-v -run Restart'
PACKAGES ?= ./...
TESTFLAGS ?=
BENCH ?= .
DEMOFLAGS ?=
DIST ?= dist
BASE ?= HEAD
# Another Open vSwitch than the machine's, for the demo, the tests and the benchmarks: make test OVS=3.5
OVS :=
LAB_PATH := $(if $(OVS),$(CURDIR)/bin/ovs-$(OVS)/bin:)$(PATH):/usr/sbin:/sbin

# The lab needs root, so the test programs run under sudo.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
AS_ROOT := $(SUDO) env 'PATH=$(LAB_PATH)' 'LOCUS_TEST_OVS=$(OVS)' 'LOCUS_TEST_DATAPATH=$(LOCUS_TEST_DATAPATH)'
GO_TEST := $(GO) test -count=1 -exec "$(AS_ROOT) 'LOCUS_TEST_BINARY=$(CURDIR)/bin/locus'"

.PHONY: build compile package compat apidiff test-client race walk-diff demo test test-kernel bench lint lint-tool demo-deps test-deps test-kernel-deps bench-deps clean

build:
	$(GO) build -o bin/locus ./cmd/locus

compile:
	$(GO) build ./...

# A static binary and a .deb. For example: make package VERSION=1.0.0 GOARCH=arm64
package:
	@GO='$(GO)' packaging/build.sh '$(DIST)'

demo: demo-deps build
	@$(AS_ROOT) bin/locus demo $(DEMOFLAGS)

# Lab tests mostly wait, so more of them run at once than there are cores.
test: test-deps build
	@$(GO_TEST) -parallel 6 -timeout 20m $(TESTFLAGS) $(PACKAGES)

# Runs the tests that need no root under the race detector, which needs a C compiler.
race: test-deps
	PATH="$$PATH:/usr/sbin" CGO_ENABLED=1 $(GO) test -race -count=1 -timeout 30m $(TESTFLAGS) ./ofproto ./ovsdb ./controller ./apps/... ./cmd/locus/internal/... ./testbed/internal/emulator
	CGO_ENABLED=1 $(GO) test -race -count=1 -timeout 30m $(TESTFLAGS) ./testbed/walk -walk.seeds 2 -walk.steps 40

# Shows where this tree's flows, stored bytes and replies differ from a commit's. For example: make walk-diff BASE=main
walk-diff:
	@GO='$(GO)' testbed/walk/compare.sh '$(BASE)' $(TESTFLAGS)

# Runs end-to-end tests on the kernel datapath, in a VM. For example: make test-kernel TESTFLAGS='-test.run Failover', or TESTFLAGS=--short
test-kernel: test-kernel-deps build
	$(GO) test -c -o bin/e2e.test ./testbed/e2e
	@testbed/build-release.sh $(RELEASE) >/dev/null
	@PATH='$(LAB_PATH)' testbed/kernel/vm.sh env 'LOCUS_TEST_OVS=$(OVS)' testbed/kernel/suite.sh $(TESTFLAGS)

# Prints the tables of docs/performance.md. For example: make bench BENCH=Growth TESTFLAGS=-short
bench: bench-deps build
	@$(GO_TEST) -p 1 -timeout 2h -run '^$$' -bench '$(BENCH)' -benchtime 1x $(TESTFLAGS) ./testbed/...

# Adds what is new to the promises under cmd/locus/testdata/compat. It fails if an old one is broken.
compat:
	$(GO) test -count=1 ./cmd/locus -run Compatible -update

# Generates a client from the OpenAPI document, and writes with it.
test-client: build
	@GO='$(GO)' testbed/client/run.sh bin/locus

# Fails on any incompatible change to an exported name outside internal/. apidiff itself only prints them.
apidiff: $(APIDIFF) bin/api-$(RELEASE)
	@$(APIDIFF) -m -incompatible bin/api-$(RELEASE) $(MODULE) >bin/apidiff.txt 2>bin/apidiff.log || { cat bin/apidiff.log; exit 1; }
	@if grep . bin/apidiff.txt; then echo "These changes break users of $(RELEASE)."; exit 1; fi

bin/api-$(RELEASE): | $(APIDIFF)
	@git cat-file -e $(RELEASE) || { echo "apidiff needs the commit $(RELEASE): git fetch --unshallow"; exit 1; }
	@rm -rf $@.src && mkdir -p $@.src && git archive $(RELEASE) | tar -x -C $@.src
	cd $@.src && $(CURDIR)/$(APIDIFF) -m -w $(CURDIR)/$@.new $(MODULE)
	@rm -rf $@.src && mv $@.new $@

$(APIDIFF):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	@mv $(@D)/apidiff $@

lint: lint-tool
	$(GO) vet ./...
	$(LINT) run --allow-serial-runners ./...

lint-tool: $(LINT)

# Building the linter takes minutes, so one of the right version on PATH is used instead.
$(LINT):
	@mkdir -p $(@D)
	@if [ "v$$(golangci-lint version --short 2>/dev/null)" = $(LINT_VERSION) ]; then \
		cp "$$(command -v golangci-lint)" $@; \
	else \
		echo "Building golangci-lint $(LINT_VERSION)"; \
		GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION) && \
		mv $(@D)/golangci-lint $@; \
	fi

demo-deps test-deps test-kernel-deps bench-deps:
	@packaging/install-deps.sh $(@:-deps=)
	@$(if $(OVS),testbed/fetch-ovs.sh '$(OVS)')

clean:
	rm -rf bin dist
