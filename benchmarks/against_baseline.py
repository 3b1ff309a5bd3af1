"""Warm and cold exchanges beside the baseline's, with 20 ms added to every AWS call."""

import time
from dataclasses import replace
from functools import partial

from benchmarks.rig import FUNCTIONS, Process, Sample, in_turns, installed_world, median_ms, row
from tests.support.world import World, rsa_key

AWS_DELAY = 0.020


def run() -> None:
    with installed_world(AWS_DELAY) as world:
        # As deployed: the key is in the table, and no private CA has to be loaded.
        world.settings["JKU_CA_BUNDLE"] = ""
        with Process(world) as ours, Process(world, "baseline") as baseline:
            processes = {"ours": ours, "baseline": baseline}
            turns = {name: partial(_exchange, world, p) for name, p in processes.items()}
            in_turns(10, turns)
            warm = in_turns(200, turns)
        _ratio("Warm exchange, wall time", warm, "wall", 0.30)
        _ratio("Warm exchange, CPU", warm, "cpu", 0.50)
        cold = in_turns(21, {name: partial(_cold_start, world, name) for name in FUNCTIONS})
        _ratio("Process start to first token", cold, "wall", 0.30)
        floor = median_ms(cold["libraries"], "wall")
        share = floor / median_ms(cold["baseline"], "wall")
        row("  of that, the libraries alone, with no call", f"{share:.2f}  ({floor:.1f} ms)")
        row("Peak memory", ", ".join(f"{n} {s[-1].peak_mb:.0f} MB" for n, s in warm.items()))
    with installed_world() as world:
        _count_calls(world)


def _exchange(world: World, process: Process) -> Sample:
    return process.post(world.haiilo.token("init"))


def _cold_start(world: World, function: str) -> Sample:
    token, started = world.haiilo.token("init"), time.perf_counter()
    with Process(world, function) as process:
        return replace(process.post(token), wall=time.perf_counter() - started)


def _ratio(name: str, samples: dict[str, list[Sample]], field: str, target: float) -> None:
    ours, baseline = median_ms(samples["ours"], field), median_ms(samples["baseline"], field)
    row(name, f"{ours / baseline:.2f}  ({ours:.1f} ms / {baseline:.1f} ms; target {target:.2f})")


def _count_calls(world: World) -> None:
    forger = world.signer(key=rsa_key("forger"))
    with Process(world) as ours:
        ours.post(world.haiilo.token("init"))
        ours.post(forger.token("init"), 401)
        for name, token, status in [
            ("AWS calls, warm exchange", world.haiilo.token("init"), 200),
            ("AWS calls, malformed token", "a.b.c", 401),
            ("AWS calls, bad signature in the cool-down", forger.token("init"), 401),
        ]:
            world.aws.calls.clear()
            ours.post(token, status)
            row(name, f"{len(world.aws.calls)}  {' '.join(world.aws.names)}")
