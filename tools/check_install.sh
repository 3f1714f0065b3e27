#!/usr/bin/env bash
# Installs streamsv from a wheel and from a git URL, away from the checkout, and runs the demo.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

run_demo_from() {
  "${PYTHON:-python3}" -m venv --clear env
  env/bin/pip install --quiet "$1"
  env/bin/streamsv demo > demo.txt
  grep 'EURCHF.*2015-01-' demo.txt
  # The demo uses no connector, so check their entry points too.
  env/bin/streamsv simulate --count 3 | env/bin/streamsv run - | grep -c '"seq":3'
}

"${PYTHON:-python3}" -m venv env
env/bin/pip wheel --quiet --no-deps --wheel-dir wheels "$checkout"
run_demo_from wheels/streamsv-*.whl
run_demo_from "git+file://$checkout"
