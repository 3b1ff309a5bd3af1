"""Runs the example plug-in for `make example`: the local stack, the page's server and the API."""

import argparse
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.local.stack.state import FOLDER, StateFolder

EXAMPLE = Path(__file__).resolve().parent
CLONE = EXAMPLE.parents[1]
HOST = "127.0.0.1"
PORT_FLAGS = {
    "--port": (3000, "the token exchange service"),
    "--playground-port": (3001, "the playground"),
    "--page-port": (5173, "the plug-in's page"),
    "--api-port": (8000, "the plug-in's API"),
}
START_SECONDS = 180
STOP_SECONDS = 20
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# Runs a command, and stops its process group when standard input closes. Standard input is a pipe
# from this script, so no server is left behind even if this script is killed with SIGKILL.
STOP_WITH_PARENT = ["sh", "-c", 'exec 3<&0; (read -r line <&3; kill 0) & exec "$@"', "sh"]


@dataclass(frozen=True)
class Part:
    name: str
    command: list[str]
    folder: Path
    ready_text: str  # The part prints this text when it is ready for requests.
    environment: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RunningPart:
    part: Part
    process: subprocess.Popen[bytes]
    log: Path

    def is_ready(self) -> bool:
        return self.part.ready_text in self.log.read_text(errors="replace")

    def failure(self, what_happened: str) -> SystemExit:
        last_lines = "\n".join(self.log.read_text(errors="replace").splitlines()[-15:])
        return SystemExit(
            f"The example has stopped, because the {self.part.name} {what_happened}. "
            f"Its last output was:\n\n{last_lines}"
        )


def main() -> None:
    ports = read_ports()
    cli_note = describe_cli()
    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    print("Starting the local stack, the page and the API ...", flush=True)
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="example-plugin-")))
        parts = [local_stack(ports), page_server(ports, folder), api(ports)]
        running = [cleanup.enter_context(started(part, folder)) for part in parts]
        cleanup.callback(ignore_stop_signals)
        wait_until_ready(running)
        url = f"http://{HOST}:{ports.playground_port}/?plugin=http://{HOST}:{ports.page_port}"
        print(f"\nOpen {url}\n\n{cli_note}")
        print(f"The logs are in {folder}.\nCtrl-C stops everything.", flush=True)
        while True:
            fail_if_one_has_ended(running)
            time.sleep(0.2)


def read_ports() -> argparse.Namespace:
    """Parses the command line, and exits with an explanation if a port cannot be used."""
    parser = argparse.ArgumentParser(usage='make example ARGS="FLAGS"', description=__doc__)
    for flag, (default, user) in PORT_FLAGS.items():
        help_text = f"the port of {user} (default: {default}; 0 picks a free port)"
        parser.add_argument(flag, type=int, default=default, metavar="PORT", help=help_text)
    ports = parser.parse_args()
    # All probes stay open until the end, so that two parts cannot get the same port.
    with ExitStack() as probes:
        for flag, (_, user) in PORT_FLAGS.items():
            name = flag.removeprefix("--").replace("-", "_")
            port = getattr(ports, name)
            try:
                probe = probes.enter_context(socket.create_server((HOST, port)))
            except (OSError, OverflowError) as error:
                cause = os.strerror(error.errno) if isinstance(error, OSError) else "No such port"
                sys.exit(
                    f"Cannot use port {port} for {user}: {cause}.\n"
                    "If another program such as `make dev` uses the port, stop that program. "
                    f'Or let the example pick a free port: make example ARGS="{flag} 0"'
                )
            setattr(ports, name, probe.getsockname()[1])
    return ports


def describe_cli() -> str:
    """Says which stack the CLI will find. Call this before the example's own stack starts."""
    # The local stack itself reports a damaged state folder when it starts.
    with suppress(ToolError):
        if StateFolder(CLONE / FOLDER).running():
            return (
                "Another local stack is running in this clone. The CLI works on that stack, "
                "and the example's stack will not save its tenants."
            )
    return "To see the tenants, run in another terminal: .venv/bin/token-exchange tenants list"


def local_stack(ports: argparse.Namespace) -> Part:
    """Runs `dev` in the clone's root, where it saves its tenants and where the CLI looks for it."""
    command = [sys.executable, "-m", "token_exchange_tools", "dev", "--json"]
    command += ["--port", str(ports.port), "--playground-port", str(ports.playground_port)]
    command += ["--manifest", str(EXAMPLE / "manifest.json"), "--set", "TOKEN_CLAIMS=ctx.userName"]
    command += ["--forward-events", f"http://bus:local@{HOST}:{ports.api_port}/events"]
    return Part("local stack", command, CLONE, '"playground":')


def page_server(ports: argparse.Namespace, folder: Path) -> Part:
    """Serves the files in public/, but with a config.json that has this run's ports."""
    site = folder / "site"
    site.mkdir()
    for path in (EXAMPLE / "public").iterdir():
        if path.name not in ("config.json", "dist"):
            (site / path.name).symlink_to(path)
    config = {
        "serviceUrl": f"http://{HOST}:{ports.port}",
        "notesUrl": f"http://{HOST}:{ports.api_port}/notes",
        "apiUrl": f"http://{HOST}:{ports.port}/auth/me",
    }
    (site / "config.json").write_text(json.dumps(config))
    command = ["npm", "run", "--silent", "build", "--", f"--outdir={site / 'dist'}"]
    command += [f"--servedir={site}", f"--serve={HOST}:{ports.page_port}", "--cors-origin=*"]
    return Part("page server", command, EXAMPLE, f"{HOST}:{ports.page_port}/")


def api(ports: argparse.Namespace) -> Part:
    command = [sys.executable, "-m", "uvicorn", "app:app"]
    command += ["--host", HOST, "--port", str(ports.api_port)]
    environment = {
        "ISSUER": f"http://{HOST}:{ports.port}",
        "AUDIENCE": "plugin-backend",
        "JWKS_URL": f"http://{HOST}:{ports.port}/.well-known/jwks.json",
        "EVENTS_PASSWORD": "local",
    }
    return Part("API", command, EXAMPLE / "server", "Uvicorn running", environment)


@contextmanager
def started(part: Part, log_folder: Path) -> Iterator[RunningPart]:
    """Runs a part in a process group of its own, so that its child processes can be stopped too."""
    log = log_folder / f"{part.name.lower().replace(' ', '-')}.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*STOP_WITH_PARENT, *part.command],
            cwd=part.folder,
            env={**os.environ, "NO_COLOR": "1", **part.environment},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    with process:
        try:
            yield RunningPart(part, process, log)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_SECONDS)
            with suppress(ProcessLookupError, PermissionError):  # The whole group has ended.
                os.killpg(process.pid, signal.SIGKILL)


def wait_until_ready(running: list[RunningPart]) -> None:
    deadline = time.monotonic() + START_SECONDS
    for each in running:
        while not each.is_ready():
            fail_if_one_has_ended(running)
            if time.monotonic() > deadline:
                raise each.failure(f"did not start within {START_SECONDS} seconds")
            time.sleep(0.1)
    fail_if_one_has_ended(running)


def fail_if_one_has_ended(running: list[RunningPart]) -> None:
    for each in running:
        status = each.process.poll()
        if status is not None:
            how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
            raise each.failure(how)


def stop(*_: object) -> None:
    ignore_stop_signals()
    sys.exit(0)


def ignore_stop_signals() -> None:
    """Keeps a second Ctrl-C from interrupting the clean-up."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


if __name__ == "__main__":
    main()
