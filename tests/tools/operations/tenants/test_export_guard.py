"""Tests that `tenants export` checks the file that it really writes."""

import os
from pathlib import Path

import pytest

from tests.support.aws_proxy import after
from tests.support.commands import cli_json, run_cli

CONTENT = "tenant_id,tenant_url\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["nowhere/../customers.csv", "link", "a/b/../../customers.csv/"])
def test_no_spelling_of_a_path_overwrites_another_file(env, name):
    Path("customers.csv").write_text(CONTENT)
    Path("link").symlink_to("nowhere/../customers.csv")

    result = run_cli("tenants", "export", name, env=env)

    assert (result.exit_code, "was not overwritten" in result.stderr) == (1, True)
    assert Path("customers.csv").read_text() == CONTENT


def test_no_spelling_of_a_path_replaces_a_pipe(env):
    os.mkfifo("pipe")

    result = run_cli("tenants", "export", "nowhere/../pipe", env=env)

    assert (result.exit_code, Path("pipe").is_fifo()) == (1, True)


def test_a_file_that_appears_during_the_export_is_kept(world, env):
    world.aws.inject("dynamodb:", after(lambda: Path("new.csv").write_text(CONTENT)), times=1)

    result = run_cli("tenants", "export", "new.csv", env=env)

    assert (result.exit_code, Path("new.csv").read_text()) == (1, CONTENT)


def test_such_a_path_can_name_a_new_file_or_an_earlier_export(env):
    for _ in range(2):
        cli_json("tenants", "export", "nowhere/../export.json", env=env)

    assert "haiilo-token-exchange tenants" in Path("export.json").read_text()
