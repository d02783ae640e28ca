#!/usr/bin/env bash
# Builds the wheel, and tests it in a fresh virtual environment outside the checkout, where there is no Rust.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export PIP_DISABLE_PIP_VERSION_CHECK=1

# The tools keep one path, or else cargo would build the extension again each time.
tools=$checkout/target/wheel-tools
python3 -m venv "$tools"
"$tools/bin/pip" install --quiet 'maturin==1.16.0'
"$tools/bin/maturin" build --quiet --release --manifest-path "$checkout/python/Cargo.toml" --out wheels

python3 -m venv venv
wheels=(wheels/*.whl)
venv/bin/pip install --quiet "${wheels[0]}[test]"
PATH=$work/venv/bin:/usr/bin:/bin
treegraft demo --quiet
pytest --quiet -p no:cacheprovider "$checkout/python/tests"
