"""Runs MiniStack, the AWS emulator, in a child process.

We cannot use moto instead: its KMS ignores MessageType=DIGEST, so its signatures do not verify.
"""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError

from token_exchange.aws.calls import client_config
from token_exchange.core.errors import Outage
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.local.stack.emulator_setup import emulator_path
from token_exchange_tools.local.stack.template import properties_of, table_shape
from token_exchange_tools.local.web_server import LOOPBACK

REGION = "eu-central-1"
# On a busy machine, the emulator can take many times as long as AWS to respond. The service's time
# limits are therefore stretched by this factor wherever it runs on the emulator.
PATIENCE = 20
_START_SECONDS = 300
# The emulator inherits only these environment variables, because many common variable names would
# change its settings. Without SYSTEMROOT, Python on Windows cannot open a socket, and without
# USERPROFILE it has no home folder. Some builds of Python need LD_LIBRARY_PATH to start.
_INHERITED = ("PATH", "SYSTEMROOT", "SYSTEMDRIVE", "WINDIR", "USERPROFILE", "LD_LIBRARY_PATH")
# MiniStack is started with SIGHUP ignored. Otherwise, closing the terminal would kill it before it
# has saved its data.
_RUN_MINISTACK = """
import runpy, signal
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
runpy.run_module("ministack", run_name="__main__")
"""


@dataclass(frozen=True)
class EmulatorProcess:
    process: subprocess.Popen[bytes]
    log: Path

    def raise_if_stopped(self) -> None:
        status = self.process.poll()
        if status is None:
            return
        cause = f"it exited with status {status}"
        if status < 0:
            cause = f"it received signal {-status} ({signal.strsignal(-status)})"
        output = self.last_output()
        raise ToolError(
            f"The AWS emulator has stopped: {cause}. Run this command again to restart it."
            + (f"\nThe emulator's last output was:\n{output}" if output else "")
        )

    def last_output(self) -> str:
        return self.log.read_text("utf-8", "replace")[-2000:].strip()


@dataclass(frozen=True)
class Emulator:
    url: str
    process: EmulatorProcess | None = None  # This is None if another program started the emulator.

    def watch(self, until: Callable[[], bool] = lambda: False) -> None:
        """Blocks until `until` returns True. Raises a ToolError if the emulator stops first."""
        while not until():
            if self.process:
                self.process.raise_if_stopped()
            time.sleep(0.2)

    def client(self, service: str, config: Config | None = None) -> Any:
        config = config or client_config()
        return _session().create_client(
            service, REGION, endpoint_url=self.url, config=config.merge(Config(proxies={}))
        )

    @property
    def environment(self) -> dict[str, str]:
        """Returns environment variables that make an AWS SDK use the emulator and not real AWS."""
        return {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ACCESS_KEY_ID": "emulated",
            "AWS_SECRET_ACCESS_KEY": "emulated",
            "AWS_REGION": REGION,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
            "SAM_CLI_TELEMETRY": "0",
        }

    def process_environment(self) -> dict[str, str]:
        """Returns this process's environment, with its AWS variables replaced by the emulator's."""
        return {k: v for k, v in os.environ.items() if not k.startswith("AWS_")} | self.environment

    def create_table(self) -> str:
        table, name = properties_of("Table"), f"token-exchange-{secrets.token_hex(4)}"
        dynamodb = _setup_client(self, "dynamodb")
        dynamodb.create_table(TableName=name, **table_shape())
        dynamodb.update_time_to_live(
            TableName=name, TimeToLiveSpecification=table["TimeToLiveSpecification"]
        )
        return name

    def has_table(self, name: str) -> bool:
        return name in _setup_client(self, "dynamodb").list_tables()["TableNames"]

    def create_key(self, logical_id: str = "SigningKeyA") -> str:
        key = properties_of(logical_id)
        created = _setup_client(self, "kms").create_key(
            KeySpec=key["KeySpec"], KeyUsage=key["KeyUsage"]
        )
        return str(created["KeyMetadata"]["KeyId"])


# Set-up calls get a long time-out, because the emulator loads each AWS service on its first call.
SETUP_CONFIG = Config(read_timeout=_START_SECONDS, retries={"total_max_attempts": 1})


@cache  # Reuse each client, because creating one takes longer than most calls to the emulator.
def _setup_client(emulator: Emulator, service: str) -> Any:
    return emulator.client(service, SETUP_CONFIG)


@cache
def _session() -> Any:
    # This session ignores the user's AWS profiles and credentials, so it cannot use a real account.
    session = botocore.session.Session(
        session_vars={
            "profile": (None, None, None, None),
            "config_file": (None, None, os.devnull, None),
            "credentials_file": (None, None, os.devnull, None),
            "defaults_mode": (None, None, "legacy", None),
        }
    )
    session.set_credentials("emulated", "emulated")
    return session


def free_port(address: str = LOOPBACK) -> int:
    try:
        with socket.create_server((address, 0)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise ToolError(f"Cannot listen on {address}: {error.strerror}.") from None


def is_listening(address: str, port: int) -> bool:
    try:
        socket.create_connection((address, port), timeout=1).close()
    except OSError:
        return False
    return True


def wait_for_port(process: subprocess.Popen[bytes], address: str, port: int) -> bool:
    """Waits until the port is open. Returns False if the process exits first or takes too long."""
    give_up_at = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < give_up_at:
        if is_listening(address, port):
            return True
        time.sleep(0.05)
    return False


@contextmanager
def running_emulator(address: str = LOOPBACK, state: Path | None = None) -> Iterator[Emulator]:
    """Runs the emulator. With a `state` folder, the emulator keeps its data between runs."""
    port = free_port(address)
    url = f"http://{address}:{port}"
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "emulator.log")
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        environment |= Emulator(url).environment | {
            "PYTHONPATH": emulator_path(),
            **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder),
            "LOG_LEVEL": "WARNING",
            "MINISTACK_REGION": REGION,
            "GATEWAY_PORT": str(port),
            "PERSIST_STATE": "1" if state else "0",
            "STATE_DIR": str(state.absolute() if state else folder),
            # Without the next three variables, MiniStack would listen on all interfaces, open a
            # second port for AWS IoT, and remove Docker containers when it cleans up.
            "BIND_HOST": address,
            "IOT_MTLS_ENABLED": "0",
            "DOCKER_HOST": f"unix://{folder}/no-docker",
        }
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-c", _RUN_MINISTACK],
                env=environment,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        started = EmulatorProcess(process, log)
        try:
            if not wait_for_port(process, address, port):
                raise ToolError(f"The AWS emulator did not start:\n{started.last_output()}")
            yield Emulator(url, started)
        except (BotoCoreError, Outage):
            # An AWS call has failed. If the emulator has stopped, report that as the cause.
            started.raise_if_stopped()
            raise
        finally:
            try:
                # The emulator saves its data on SIGTERM, so wait for that before the kill.
                if state:
                    process.terminate()
                    process.wait(_START_SECONDS)
            finally:
                process.kill()
                process.wait()
