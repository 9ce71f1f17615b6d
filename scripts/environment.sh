# Sourced by `run` and `test`: makes .venv with the extras in $1, unless it is up to date.
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv
stamp=$venv/installed${1:+-$1}.toml

if ! "$venv/bin/python" -c "import pip" 2>/dev/null; then
  found=
  for python in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11 python; do
    if "$python" -c "import sys; sys.exit(sys.version_info < (3, 11))" 2>/dev/null; then
      found=$python
      break
    fi
  done
  if [ -z "$found" ]; then
    echo "jaxscat needs Python 3.11 or later: install it, or set PYTHON to its path" >&2
    exit 2
  fi
  "$found" -m venv --clear "$venv"
fi

if ! cmp -s "$root/pyproject.toml" "$stamp"; then
  echo "Installing jaxscat into $venv" >&2
  "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root${1:+[$1]}"
  cp "$root/pyproject.toml" "$stamp"
fi
