# Makes sure that a folder holds a working virtual environment with pip. An environment is made
# again if its Python is gone, has an unsupported version, or is not the one that PYTHON names.
#
# Usage: sh make_venv.sh FOLDER OLDEST NEWEST
#
# The file FOLDER/identity records the environment's path and Python. It changes only when the
# packages have to be installed again.
set -e

folder=$1 oldest=$2 newest=$3
own=$folder/bin/python
finder=${0%/*}/find_python.sh

own_python_has() { PYTHON=$own sh "$finder" "$oldest" "$newest" "$@" >/dev/null 2>&1; }
installation_of() { "$1" -c 'import sys; print(sys.version_info[:2], sys.base_prefix)'; }
identity() { (cd "$folder" && pwd -P) && installation_of "$own"; }

is_usable() {
  own_python_has pip ensurepip || return
  # An environment breaks when the checkout is moved, or when an upgrade replaces its Python.
  [ ! -f "$folder/identity" ] || [ "$(cat "$folder/identity")" = "$(identity)" ] || return
  [ -z "${PYTHON:-}" ] && return
  chosen=$(sh "$finder" "$oldest" "$newest" 2>/dev/null) &&
    [ "$(installation_of "$chosen")" = "$(installation_of "$own")" ]
}

if ! is_usable; then
  python=$(sh "$finder" "$oldest" "$newest" ensurepip)
  echo "Creating $folder with $python ..."
  "$python" -m venv --clear "$folder"
elif ! own_python_has pip; then
  "$own" -m ensurepip >/dev/null # uv creates environments without pip.
fi
[ -f "$folder/identity" ] || identity >"$folder/identity"
