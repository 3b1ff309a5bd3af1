"""Measures how the cost of the bulk CLI commands grows with the number of tenants."""

import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.rig import installed_world, row
from benchmarks.scaling import add_tenants
from tests.support.commands import run as run_process

FEW, MANY = 200, 2000
COUNTED = (sys.executable, Path(__file__).with_name("counted_command.py"), "tenants")


class Cost(NamedTuple):
    items_read: int
    seconds: float
    peak_mb: float


def run() -> None:
    few, many = _measure(FEW), _measure(MANY)
    for name in many:
        growth = many[name].items_read / few[name].items_read
        row(f"{name} of {MANY:,} tenants", _in_words(many[name]))
        assert growth < MANY / FEW * 1.01, f"{name} read {growth:.1f} times as many items."


def _measure(count: int) -> dict[str, Cost]:
    with installed_world() as world, TemporaryDirectory() as folder:
        ids = add_tenants(world, count - 1)
        file = Path(folder, "tenants.json")
        source = world.emulator.process_environment() | world.settings
        new_stack = {"TABLE_NAME": world.emulator.create_table(), "EVENT_BUS_NAME": "default"}
        return {
            "list": _cost(source, "list", "--limit", "0"),
            "block": _cost(source, "block", ids[0]),
            "export": _cost(source, "export", file),
            "import": _cost(source | new_stack, "import", file),
        }


def _cost(environment: dict[str, str], *arguments: object) -> Cost:
    started = time.perf_counter()
    output = run_process(*COUNTED, *arguments, env=environment)
    items_read, peak_mb = json.loads(output.splitlines()[-1])
    return Cost(items_read, time.perf_counter() - started, peak_mb)


def _in_words(cost: Cost) -> str:
    return "{:,} items read, {:.1f} s, {:.0f} MB".format(*cost)
