"""Runs the benchmarks for `make bench`. docs/performance.md explains their results."""

import sys

from benchmarks import against_baseline, against_commit, backup, first_response, scaling

DEFAULT_PARTS = {
    "browser": first_response.run,
    "baseline": against_baseline.run,
    "scaling": scaling.run,
    "backup": backup.run,
}
PARTS = DEFAULT_PARTS | {"commit": against_commit.run}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"Unknown benchmark: {', '.join(unknown)}. Choose from: {', '.join(PARTS)}.")
for name in sys.argv[1:] or DEFAULT_PARTS:
    PARTS[name]()
