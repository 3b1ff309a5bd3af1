"""Compares warm and cold token exchanges with a plain Python version and a Node version."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from benchmarks.rig import (
    OURS,
    WORKER,
    Function,
    Process,
    Sample,
    in_turns,
    installed_world,
    median_ms,
    row,
)
from tests.support.commands import ROOT
from tests.support.world import World

AWS_DELAY = 0.020  # Seconds that are added to every call to the emulated AWS.
PLAIN = Function(ROOT / ".aws-sam/baseline/Function", [*WORKER, "plain"])
NODE = Function(ROOT / "benchmarks/peer", ["node", "--no-warnings", "dist/worker.cjs"])


def run() -> None:
    compare_exchanges({"ours": OURS, "plain Python": PLAIN, "Node": NODE}, cold_starts=21)


def compare_exchanges(functions: Mapping[str, Function], cold_starts: int) -> None:
    """Prints each function's times, and the ratio of the time of "ours" to each other time."""
    with installed_world(AWS_DELAY) as world:
        # Match a real deployment, where the key is in the table and no private CA is loaded.
        world.settings["JKU_CA_BUNDLE"] = ""
        starts = {name: partial(_cold, world, function) for name, function in functions.items()}
        _compare("Start to first token", in_turns(cold_starts, starts), "wall")
        warm = _warm(world, functions)
        _compare("Warm exchange, wall time", warm, "wall")
        _compare("Warm exchange, CPU", warm, "cpu")
        row("Peak memory", ", ".join(f"{n} {s[-1].peak_mb:.0f} MB" for n, s in warm.items()))


def _warm(world: World, functions: Mapping[str, Function]) -> dict[str, list[Sample]]:
    with ExitStack() as running:
        processes = {n: running.enter_context(Process(world, f)) for n, f in functions.items()}
        turns = {n: lambda p=p: p.post(world.haiilo.token("init")) for n, p in processes.items()}
        in_turns(10, turns)
        return in_turns(200, turns)


def _cold(world: World, function: Function) -> Sample:
    token, started = world.haiilo.token("init"), time.perf_counter()
    with Process(world, function) as process:
        return replace(process.post(token), wall=time.perf_counter() - started)


def _compare(title: str, samples: dict[str, list[Sample]], field: str) -> None:
    times = {name: median_ms(each, field) for name, each in samples.items()}
    ours = times.pop("ours")
    others = (f"{name} {ms:.1f} ms ({ours / ms:.2f})" for name, ms in times.items())
    row(title, f"ours {ours:.1f} ms; {'; '.join(others)}")
