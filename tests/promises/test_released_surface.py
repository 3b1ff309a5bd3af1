"""Whatever a release has offered stays. Add to released_surface.json; never take from it."""

import inspect
import json
import re
from pathlib import Path

import pytest

from tests.support.commands import ROOT
from tests.test_template import settings_read
from token_exchange import backend
from token_exchange.core.errors import Reason
from token_exchange.http.routes import ROUTES
from token_exchange_tools import pytest_plugin
from token_exchange_tools.cli import cli
from token_exchange_tools.local.stack.template import load_template, routes

RELEASED = json.loads(Path(__file__).with_name("released_surface.json").read_text())


def parameters():
    for name, parameter in load_template()["Parameters"].items():
        yield from (name, f"{name}={parameter.get('Default')}")


def commands(command=cli, path="token-exchange"):
    yield path
    for name in (name for parameter in command.params for name in parameter.opts):
        yield f"{path} {name if name.startswith('-') else name.upper()}"
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def signatures(owner, names, prefix=""):
    for name in names:
        yield prefix + name
        if callable(value := getattr(owner, name)):
            for argument in inspect.signature(value).parameters.values():
                yield f"{prefix}{name}({argument.name})"
                yield f"{prefix}{name}({argument.name}={argument.default})"


def fixtures(factory):
    yield from (n for n, value in vars(pytest_plugin).items() if "fixture" in repr(value))
    public = [name for name in dir(factory) if not name.startswith("_")]
    yield from signatures(factory, public, "token_exchange.")


def names_in(file, pattern):
    return re.findall(pattern, (ROOT / "browser" / file).read_text(), re.MULTILINE)


TODAY = {
    "routes": lambda _: [f"{m} {p}" for m, p in routes() if p in ROUTES and ROUTES[p].method == m],
    "reasons": lambda _: Reason,
    "settings": lambda _: settings_read(),
    "parameters": lambda _: parameters(),
    "outputs": lambda _: load_template()["Outputs"],
    "logical_ids": lambda _: [f"{n} {r['Type']}" for n, r in load_template()["Resources"].items()],
    "commands": lambda _: commands(),
    "backend": lambda _: signatures(backend, backend.__all__),
    "fixtures": lambda request: fixtures(request.getfixturevalue("token_exchange")),
    "helper_exports": lambda _: names_in("index.js", r"^export (?:class|function) (\w+)"),
    "helper_types": lambda _: names_in("index.d.ts", r"^(?:export \w+ |  (?:readonly )?)(\w+)"),
}


@pytest.mark.parametrize("kind", RELEASED)
def test_nothing_that_was_released_is_missing(kind, request):
    assert set(RELEASED[kind]) - set(TODAY[kind](request)) == set()


def test_an_upgrade_needs_no_new_parameter():
    required = {name for name, p in load_template()["Parameters"].items() if "Default" not in p}

    assert required <= set(RELEASED["parameters"])
