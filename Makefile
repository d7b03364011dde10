export CGO_ENABLED := 0

VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST      := dist

.PHONY: build demo test test-cluster test-release test-deploy lint explore soak bench histories dist dist-local clean

build:
	go build -ldflags '-s -w' -o bin/lockstep ./cmd/lockstep

demo: build
	@bin/lockstep demo

# Many tests run the binary, which Go's test cache knows nothing of: hence -count=1.
test: build
	@rm -f bin/skipped
	LOCKSTEP_TEST_SKIPPED="$(CURDIR)/bin/skipped" go test -count=1 -timeout 20m ./...
	@if [ -s bin/skipped ]; then echo "Some tests were skipped. This is how many, and what they need:"; sort bin/skipped | uniq -c; fi

# The scenarios again on PostgreSQL, and the chaos test across three nodes.
test-cluster: build
	LOCKSTEP_TEST_STORE=postgres go test -count=1 -timeout 20m ./e2e/scenario
	go test -count=1 -timeout 20m ./e2e/chaos -run Cluster -cluster -v

# Builds each release from git, and holds today's code to what it promised.
test-release: build
	go test -count=1 -timeout 40m ./e2e/release -release -v

# Runs what is in deploy/. It needs root, and cuts links only in network namespaces of its own.
test-deploy: build
	go test -count=1 -timeout 15m ./e2e/deploy -deploy -v

lint:
	go build ./...
	go vet ./...
	golangci-lint run
	workflowcheck -config .ci/workflowcheck.yaml ./workflows

# The larger scopes of the exhaustive exploration.
explore:
	go test -count=1 -timeout 1h ./internal/protocol/rules -run '^TestExplore(Operations)?$$' -deep -v

soak: build
	go test -count=1 -timeout 1h ./e2e/chaos -run '^TestChaos$$' -transactions 50000 -faults 1000 -devices 24 -v
	go test -count=1 -timeout 1h ./e2e/chaos -run '^TestOperations$$' -rounds 20 -v
	go test -count=1 -timeout 1h ./bench -run Soak -soak 10m -v

# Run nothing else meanwhile.
bench: build
	go test -count=1 -timeout 1h ./bench -run '^$$' -bench . -benchtime 1x
	go test -count=1 -timeout 1h ./internal/yang/tree -run '^$$' -bench . -benchtime 5x
	go test -count=1 -timeout 1h -p 1 ./internal/service/history ./internal/service/candidate -run '^$$' -bench . -benchtime 500x
	go test -count=1 -timeout 1h ./internal/yang/schema -run '^$$' -bench LoadVendor -benchtime 1x
	go test -count=1 -timeout 1h ./internal/server/console -run '^$$' -bench . -benchtime 1x

# Records the workflows' histories in a new folder of workflows/testdata. Those already there stay, and must keep replaying.
histories: build
	go test -count=1 ./e2e/scenario -record

# Makes a release's archive of a binary, its system and its architecture. The Dockerfile knows this layout.
pack = name=lockstep-$(VERSION)-$(2)-$(3); \
	mkdir -p $(DIST)/$$name; \
	cp $(1) $(DIST)/$$name/lockstep; \
	cp -R README.md CONTRIBUTING.md docs deploy $(DIST)/$$name; \
	tar -C $(DIST) -czf $(DIST)/$$name.tar.gz $$name; \
	rm -r $(DIST)/$$name

dist:
	rm -rf $(DIST)
	set -e; for platform in $(PLATFORMS); do \
		GOOS=$${platform%/*} GOARCH=$${platform#*/} go build -trimpath -o $(DIST)/lockstep \
			-ldflags '-s -w -X github.com/lockstep-config/lockstep/internal/cli.version=$(VERSION)' ./cmd/lockstep; \
		$(call pack,$(DIST)/lockstep,$${platform%/*},$${platform#*/}); \
		rm $(DIST)/lockstep; \
	done
	cd $(DIST) && shasum -a 256 *.tar.gz > SHA256SUMS

# The same archive for this machine alone, of the binary that "make build" has left.
dist-local:
	set -e; $(call pack,bin/lockstep,$(shell go env GOOS),$(shell go env GOARCH))

clean:
	rm -rf bin dist
