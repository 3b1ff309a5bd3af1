"""Built functions as processes, amid the tests' emulator, proxy and simulated Haiilo."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any, Self

import trustme

from tests.support.aws_proxy import AwsProxy
from tests.support.commands import BUILT_FUNCTION, ROOT, python313
from tests.support.world import JSON, World, event_for, shared_emulator, token_body
from token_exchange_tools.simulator.key_host import KeyHost

FUNCTIONS = {
    "ours": (BUILT_FUNCTION, "token_exchange.app"),
    "baseline": (ROOT / ".aws-sam/baseline/Function", "plain"),
    "libraries": (BUILT_FUNCTION, "libraries_only"),
}
PYTHON = python313()


@dataclass(frozen=True)
class Sample:
    wall: float
    cpu: float
    status: int
    peak_mb: float


class Process:
    """One instance. -B, because Lambda's folder is read-only: no bytecode is saved."""

    def __init__(self, world: World, function: str = "ours", **settings: str) -> None:
        folder, module = FUNCTIONS[function]
        self._process = subprocess.Popen(
            [PYTHON, "-I", "-S", "-B", Path(__file__).with_name("worker.py"), module],
            cwd=folder,
            env=world.process_environment(**settings),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def invoke(self, event: Mapping[str, Any]) -> Sample:
        print(json.dumps(event), file=self._process.stdin, flush=True)
        return Sample(**json.loads(self._process.stdout.readline()))

    def post(self, token: str, expect: int | None = 200) -> Sample:
        sample = self.invoke(event_for("POST", "/auth/init", token_body(token), JSON))
        assert expect in (None, sample.status), sample
        return sample


@contextmanager
def installed_world(aws_delay: float = 0) -> Iterator[World]:
    """A table of its own, holding one tenant and Haiilo's key."""
    emulator, authority = shared_emulator(), trustme.CA()
    with (
        AwsProxy(emulator.url, aws_delay) as aws,
        KeyHost(authority) as key_host,
        authority.cert_pem.tempfile() as ca_file,
    ):
        world = World(emulator, aws, key_host, ca_file, emulator.create_key())
        world.clock = time.time
        world.haiilo = replace(world.haiilo, clock=time.time)
        world.start_installed()
        yield world


def in_turns(rounds: int, contestants: Mapping[Any, Callable[[], Any]]) -> dict[Any, list[Any]]:
    """So that whatever else the machine does hits all of them alike."""
    results: dict[Any, list[Any]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, run in contestants.items():
            results[name].append(run())
    return results


def median_ms(samples: list[Sample], field: str) -> float:
    return median(getattr(sample, field) for sample in samples) * 1000


def row(name: str, text: str) -> None:
    print(f"{name:<46}{text}", flush=True)
