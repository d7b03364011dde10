#!/bin/sh
# Checks the files in this folder without running them; "make test-deploy" runs them.
# It needs "make build", and Debian's prometheus, docker-compose and systemd.
set -eu
cd "$(dirname "$0")"
lockstep=$(cd .. && pwd)/bin/lockstep
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

fail() {
	echo "deploy/check.sh: $*" >&2
	exit 1
}

promtool check rules prometheus/alerts.yaml
promtool test rules prometheus/alerts_test.yaml

# systemd-analyze wants the program to exist, and only warns of a misspelled setting.
sed "s|/usr/local/bin/lockstep|$lockstep|" systemd/lockstep.service >"$scratch/lockstep.service"
warnings=$(systemd-analyze verify "$scratch/lockstep.service" 2>&1) && [ -z "$warnings" ] || fail "$warnings"

LOCKSTEP_CONFIG_DIR=$scratch POSTGRES_PASSWORD=example docker-compose --file docker/compose.yaml config --quiet

(cd schemacheck && go run .) <kubernetes/lockstep.yaml

# The tests build the image from a release's archive, and so never use this one.
grep -q "^FROM golang:$(sed -n 's/^go \([0-9]*\.[0-9]*\).*/\1/p' ../go.mod) " docker/Dockerfile || fail "the Dockerfile's Go is not that of go.mod"

echo "deploy: all checks pass"
