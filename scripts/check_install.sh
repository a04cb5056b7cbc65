#!/usr/bin/env bash
# Install the package into clean environments outside the checkout, and run its commands there.
# Usage: scripts/check_install.sh PYTHON [wheel] [sdist] [git]
set -euo pipefail
python=$1
shift
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

"$python" -m venv builder
builder/bin/pip install -q build
builder/bin/python -m build --outdir dist "$project" >/dev/null
printf 'strike,type,price,forward,expiry\n100,call,7.965567455405804,100,1\n' >chain.csv

for form in "$@"; do
  case $form in
    wheel) source=$(echo dist/*.whl) ;;
    sdist) source=$(echo dist/*.tar.gz) ;;
    git) source="git+file://$project" ;;
    *) echo "unknown form: $form" >&2 && exit 2 ;;
  esac
  "$python" -m venv "$form"
  "$form/bin/pip" install -q "$source"
  test -f "$form"/lib/*/site-packages/impliedvol_jax/py.typed
  "$form/bin/impliedvol" --version
  "$form/bin/impliedvol" demo
  "$form/bin/impliedvol" convert chain.csv -o "$form.csv"
  "$form/bin/python" -c "
import csv
(row,) = csv.DictReader(open('$form.csv'))
assert row['status'] == 'ok' and abs(float(row['lognormal_vol']) - 0.2) < 1e-14, row"
  # A plain install has no Matplotlib, and must say how to get it.
  if "$form/bin/impliedvol" plot chain.csv -o smile.png 2>message; then exit 1; fi
  grep 'pip install' message
  echo "The $form installs and runs."
done
