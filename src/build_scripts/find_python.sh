# Prints the path of a suitable Python, or says what to install. If PYTHON is set, only that Python
# is considered. This is a shell script, because `python3` may be missing or too old to run ours.
#
# Usage: sh find_python.sh OLDEST NEWEST [MODULE...]
# NEWEST may be empty. If modules are named, the Python must have at least one of them.

oldest=$1 newest=$2
shift 2
modules=$*

case $newest in
  "") needed="Python $oldest or later" ;;
  "$oldest") needed="Python $oldest" ;;
  *) needed="Python $oldest to $newest" ;;
esac

# This program exits with 3 if the version is right and only the modules are missing.
probe='
import sys
oldest, newest = [tuple(map(int, (text or "99").split("."))) for text in sys.argv[1:3]]
if not oldest <= sys.version_info[:2] <= newest:
    sys.exit(1)
from importlib.util import find_spec
modules = sys.argv[3].split()
if modules and not any(map(find_spec, modules)):
    print("%d.%d" % sys.version_info[:2])
    sys.exit(3)
print(sys.executable)
'
problem=

# Each candidate is run, because a version manager such as pyenv can leave a broken shim on the PATH.
try() {
  command -v "$1" >/dev/null || return
  output=$("$1" -c "$probe" "$oldest" "$newest" "$modules" 2>/dev/null </dev/null)
  case $? in
    0) printf '%s\n' "$output"; exit 0 ;;
    3) : "${problem:=$1 cannot install packages. On Debian or Ubuntu, install python$output-venv.}" ;;
  esac
}

# Tries the programs that match each pattern: first those on the PATH, then those of pyenv and uv.
search() {
  for pattern; do
    rest=$PATH:
    while [ -n "$rest" ]; do
      for candidate in "${rest%%:*}"/$pattern; do try "$candidate"; done
      rest=${rest#*:}
    done
  done
  pyenv=${PYENV_ROOT:-$HOME/.pyenv}/versions
  uv=${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/uv/python}
  for pattern; do
    [ "$pattern" = python3 ] && continue # The user's default is only the one on the PATH.
    for candidate in "$pyenv"/3.*/bin/$pattern "$uv"/cpython-*/bin/$pattern; do try "$candidate"; done
  done
}

case ${PYTHON:-} in
  # After the user's default, prefer the Lambda runtime's version, which every command supports.
  "") search python3 python3.13 'python3.[1-9][0-9]' python ;;
  python3.*) search "$PYTHON" ;;
  \~/*) try "$HOME/${PYTHON#??}" ;; # zsh does not expand the tilde in `make PYTHON=~/...`.
  *) try "$PYTHON" ;;
esac

if [ -n "$problem" ]; then
  echo "$problem"
elif [ -n "${PYTHON:-}" ]; then
  echo "This command needs $needed, but PYTHON=$PYTHON is another version or does not start."
else
  echo "This command needs $needed, but none was found. Install Python 3.13 and try again."
fi >&2
exit 1
