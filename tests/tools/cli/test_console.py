"""Consoles that cannot show every character."""

import subprocess

import pytest

from tests.support.commands import COMMAND

TENANT_ID = "東京"


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252", "latin-1"])
def test_results_and_errors_are_printed_all_the_same(function, world, encoding):
    assert function.event("install", tenant_id=TENANT_ID).verdict == "201"
    token = world.signer(tenant_id=TENANT_ID).token("init")
    console = world.process_environment(PYTHONIOENCODING=encoding)

    for arguments, status in [(["inspect", token], 0), ([TENANT_ID], 2)]:
        result = subprocess.run([*COMMAND, *arguments], env=console, capture_output=True)

        printed = (result.stdout + result.stderr).decode()
        assert (result.returncode, "Traceback" in printed) == (status, False)
        assert TENANT_ID in printed or r"\u6771\u4eac" in printed
