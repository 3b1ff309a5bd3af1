"""Tests `make example` in a fresh copy of the repository, with the plug-in in Chromium."""

import json
import math
import os
import re
import shutil
import signal
import socket
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.browser.terminal import Terminal, fresh_clone
from tests.support.commands import run
from token_exchange_tools.local.simulator.haiilo import TENANT_URL
from token_exchange_tools.local.stack.emulator import free_port
from token_exchange_tools.local.stack.state import FOLDER

FLAGS = ("--port", "--playground-port", "--page-port", "--api-port")


@pytest.fixture
def clone(tmp_path_factory):
    clone = fresh_clone(tmp_path_factory)
    yield clone
    shutil.rmtree(clone / FOLDER, ignore_errors=True)  # The next test gets no saved tenants.


@pytest.fixture
def make_example(clone, tmp_path):
    """Returns a function that runs `make example`. Every run in a test uses the same ports."""
    ports = {flag: free_port() for flag in FLAGS}

    def start(other_ports=None):
        flags = " ".join(f"{flag} {port}" for flag, port in (ports | (other_ports or {})).items())
        script = f'exec make example ARGS="{flags}"'
        return Terminal(script, clone, NOTES_DB=str(tmp_path / "notes.db"))

    return start


def processes():
    """Returns the parent's id and the command line of each live process, by process id."""
    table = run("ps", "-A", "-ww", "-o", "pid=,ppid=,stat=,args=")
    rows = (line.split(maxsplit=3) for line in table.splitlines())
    return {int(pid): (int(parent), args) for pid, parent, state, args in rows if state[0] != "Z"}


def descendants(pid, table):
    children = [child for child, (parent, _) in table.items() if parent == pid]
    return children + [each for child in children for each in descendants(child, table)]


@contextmanager
def ready_and_then_stopped(terminal):
    """Yields the command lines of the example's processes, and then checks that they all end."""
    with terminal:
        terminal.wait_for("Ctrl-C stops everything.")
        table = processes()
        started = {pid: table[pid][1] for pid in descendants(terminal.process.pid, table)}
        yield started
        terminal.wait()
        deadline = time.monotonic() + 30
        while started.keys() & processes().keys() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert [started[pid] for pid in started.keys() & processes().keys()] == []


def cli_in(clone, folder, command):
    script = f"'{clone}/.venv/bin/token-exchange' {command} --json 2>/dev/null"
    with Terminal(script, clone / folder) as terminal:
        assert terminal.wait() == 0
        return json.loads(terminal.output)


def open_the_url(terminal, page):
    [url] = re.findall(r"http://\S+", terminal.output)
    page.goto(url)
    return page.frame_locator("iframe")


def test_the_printed_url_shows_a_working_plug_in_in_each_run(make_example, clone, browser):
    with browser.new_context() as context:
        page = context.new_page()
        with ready_and_then_stopped(first := make_example()):
            plugin = open_the_url(first, page)
            expect(plugin.get_by_role("status")).to_have_text("Notes: 0")
            height = plugin.locator("html").evaluate("page => page.getBoundingClientRect().height")
            expect(page.locator("iframe")).to_have_css("height", f"{math.ceil(height)}px")
            plugin.get_by_label("New note").fill("Hello")
            plugin.get_by_role("button", name="Add").click()
            expect(plugin.locator("li span")).to_have_text("Test User: Hello")

            paired = cli_in(clone, "examples", f"tenants pair {TENANT_URL}")
            page.get_by_label("Pairing code").fill(paired["pairing_code"])
            first.press_ctrl_c()
            first.wait()
            assert "Traceback" not in first.output

        with ready_and_then_stopped(second := make_example()):
            plugin = open_the_url(second, page)
            expect(plugin.locator("li span")).to_have_text("Test User: Hello")
            expect(page.locator("#tenant-state")).to_have_text("Installed, paired")
            assert "Setting up" not in second.output
            second.process.terminate()


def test_no_test_or_lint_tools_are_installed(make_example, clone):
    with ready_and_then_stopped(terminal := make_example(dict.fromkeys(FLAGS, 0))):
        os.killpg(terminal.process.pid, signal.SIGHUP)  # The user closes the terminal.

    programs = {path.name for path in (clone / ".venv/bin").iterdir()}
    assert programs & {"uvicorn", "mypy", "ruff", "pytest", "playwright"} == {"uvicorn"}


def test_nothing_is_left_running_after_sigkill_and_the_tenants_are_saved(make_example, clone):
    with ready_and_then_stopped(terminal := make_example()):
        cli_in(clone, ".", "tenants add kept https://kept.haiilo.app")
        os.killpg(terminal.process.pid, signal.SIGKILL)

    with ready_and_then_stopped(terminal := make_example()):
        assert "https://kept.haiilo.app" in str(cli_in(clone, ".", "tenants list"))
        terminal.press_ctrl_c()


def test_a_second_example_says_that_the_cli_works_on_the_first(make_example):
    with ready_and_then_stopped(first := make_example()):
        with ready_and_then_stopped(second := make_example(dict.fromkeys(FLAGS, 0))):
            warned = ["Another local stack" in each.output for each in (first, second)]
            second.press_ctrl_c()
        first.press_ctrl_c()

    assert warned == [False, True]


@pytest.mark.parametrize(
    ("command", "part"),
    [
        ("token_exchange_tools dev", "local stack"),
        ("ministack", "local stack"),
        ("@esbuild/", "page server"),
        ("uvicorn", "API"),
    ],
)
def test_if_one_process_dies_the_rest_stops_and_the_part_is_named(command, part, make_example):
    with ready_and_then_stopped(terminal := make_example()) as started:
        victim = next(pid for pid, line in started.items() if command in line)

        os.kill(victim, signal.SIGKILL)

        assert terminal.wait() != 0
        assert f"The example has stopped, because the {part} " in terminal.output


@pytest.mark.parametrize("flag", FLAGS)
def test_a_port_that_is_in_use_is_named_with_its_flag(flag, make_example):
    with socket.create_server(("127.0.0.1", 0)) as other_program:
        port = other_program.getsockname()[1]
        with make_example({flag: port}) as terminal:
            assert terminal.wait() != 0
            assert f"Cannot use port {port} " in terminal.output
            assert f'ARGS="{flag} 0"' in terminal.output
            assert "Starting" not in terminal.output


def test_without_node_it_says_what_to_install(clone, tmp_path):
    for program in ("bash", "make", "find"):
        (tmp_path / program).symlink_to(shutil.which(program))

    with Terminal("make example", clone, PATH=str(tmp_path)) as terminal:
        assert terminal.wait() != 0
        assert "Install Node.js" in terminal.output
        assert "Setting up" not in terminal.output
