"""How `tenants export` and `tenants import` grow with the number of tenants."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.rig import installed_world, row
from benchmarks.scaling import add_tenants
from tests.support.world import Instance
from token_exchange_tools.operations.tenants.backup import (
    export_tenants,
    import_tenants,
    read_backup,
)

FEW, MANY = 1000, 10_000


def run() -> None:
    few, many = _measure(FEW), _measure(MANY)
    for name in few:
        growth = (
            large / MANY / (small / FEW) for small, large in zip(few[name], many[name], strict=True)
        )
        times = f"{few[name][0]:.1f} s and {many[name][0]:.1f} s"
        per_tenant = "for each tenant: wall {:.2f}, own CPU {:.2f}".format(*growth)
        row(f"{name} of {FEW:,} and {MANY:,} tenants", f"{times}; {per_tenant}")


def _measure(count: int) -> dict[str, tuple[float, float]]:
    with installed_world() as world, TemporaryDirectory() as folder:
        add_tenants(world, count - 1)
        file = Path(folder, "tenants.json")
        new_stack = {"TABLE_NAME": world.emulator.create_table(), "EVENT_BUS_NAME": "default"}
        source, target = (
            Instance(world, world.settings | own, world.emulator.client).service
            for own in ({}, new_stack)
        )

        def import_() -> None:
            assert len(import_tenants(target, read_backup(file), lambda: None).tenants) == count

        return {
            "Export": _seconds(lambda: export_tenants(source, file, lambda: None)),
            "Import": _seconds(import_),
            "Repeated import": _seconds(import_),
        }


def _seconds(work: Callable[[], object]) -> tuple[float, float]:
    """Wall time, and this process's CPU time, which leaves out the emulator's."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu
