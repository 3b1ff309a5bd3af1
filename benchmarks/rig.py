"""Runs built functions as processes, against the tests' AWS emulator and simulated Haiilo."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, Self

import trustme
from botocore.httpsession import where

from tests.support.aws_proxy import AwsProxy
from tests.support.commands import BUILT_FUNCTION, python313
from tests.support.world import JSON, World, event_for, shared_emulator, token_body
from token_exchange_tools.local.simulator.key_host import KeyHost, server_tls

# -B stops Python from saving bytecode, which it cannot do in Lambda's read-only folder either.
WORKER = [python313(), "-I", "-S", "-B", Path(__file__).with_name("worker.py")]


class Function(NamedTuple):
    folder: Path
    command: list[str | Path]


OURS = Function(BUILT_FUNCTION, [*WORKER, "token_exchange.app"])


@dataclass(frozen=True)
class Sample:
    wall: float
    cpu: float
    status: int
    peak_mb: float


class Process:
    """A function in its own process, which stands in for one Lambda instance."""

    def __init__(self, world: World, function: Function = OURS, **settings: str) -> None:
        folder, command = function
        self._process = subprocess.Popen(
            command,
            cwd=folder,
            env=world.process_environment(**settings),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if command[0] == "node" else None,  # Discard the Node log.
            text=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def invoke(self, event: Mapping[str, Any]) -> Sample:
        print(json.dumps(event), file=self._process.stdin, flush=True)
        return Sample(**json.loads(self._process.stdout.readline()))

    def post(self, token: str) -> Sample:
        sample = self.invoke(event_for("POST", "/auth/init", token_body(token), JSON))
        assert sample.status == 200, sample
        return sample


@contextmanager
def installed_world(aws_delay: float = 0) -> Iterator[World]:
    """Yields a test world whose table holds one tenant and Haiilo's key, with AWS behind TLS."""
    emulator, authority = shared_emulator(), trustme.CA()
    with (
        AwsProxy(emulator.url) as for_setting_up,
        AwsProxy(emulator.url, aws_delay, server_tls(authority)) as aws,
        KeyHost(authority) as key_host,
        authority.cert_pem.tempfile() as ca_file,
        tempfile.NamedTemporaryFile() as all_cas,
    ):
        world = World(emulator, for_setting_up, key_host, ca_file, emulator.create_key())
        world.clock = time.time
        world.haiilo = replace(world.haiilo, clock=time.time)
        world.function = world.start_installed()
        # Add the test CA to the SDK's full CA bundle, so that loading CAs is as slow as on AWS.
        Path(all_cas.name).write_bytes(Path(where()).read_bytes() + authority.cert_pem.bytes())
        world.settings |= {"AWS_CA_BUNDLE": all_cas.name, "NODE_EXTRA_CA_CERTS": ca_file}
        world.aws = aws
        yield world


def in_turns(rounds: int, contestants: Mapping[Any, Callable[[], Any]]) -> dict[Any, list[Any]]:
    """Runs the contestants alternately, so that other load on the machine affects all equally."""
    results: dict[Any, list[Any]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, run in contestants.items():
            results[name].append(run())
    return results


def median_ms(samples: list[Sample], field: str) -> float:
    return median(getattr(sample, field) for sample in samples) * 1000


def row(name: str, text: str) -> None:
    print(f"{name:<52}{text}", flush=True)
