"""Stands in for Lambda's runtime: reads one event per line, and prints one measurement for each."""

import importlib
import json
import os
import sys
import time
from pathlib import Path


def main(module: str) -> None:
    results = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Send the function's log to /dev/null.
    sys.path.insert(0, ".")
    function = importlib.import_module(module)
    for line in sys.stdin:
        event = json.loads(line)
        wall, cpu = time.perf_counter(), time.process_time()
        response = function.handler(event, None)
        measured = {
            "wall": time.perf_counter() - wall,
            "cpu": time.process_time() - cpu,
            "status": response["statusCode"],
            "peak_mb": peak_mb(),
        }
        print(json.dumps(measured), file=results, flush=True)


def peak_mb() -> float:
    # Read the peak from /proc, because getrusage would include the parent process's peak.
    with Path("/proc/self/status").open() as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


if __name__ == "__main__":
    main(sys.argv[1])
