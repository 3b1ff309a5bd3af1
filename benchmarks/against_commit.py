"""Compares the cold start and a warm exchange with those of another commit, in one run."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.against_baseline import compare_exchanges
from benchmarks.rig import OURS, Function
from tests.support.commands import ROOT
from tests.support.commands import run as run_process

COLD_STARTS = 61  # Cold starts vary, so a difference of a few percent needs many of them.


def run() -> None:
    if not (commit := os.environ.get("COMMIT")):
        sys.exit("Name the commit to compare with: make bench PARTS=commit COMMIT=<hash>")
    with TemporaryDirectory() as folder:
        archive = Path(folder, "source.tar")
        run_process("git", "archive", "-o", archive, commit, "src", "template.yaml", cwd=ROOT)
        run_process("tar", "-xf", archive, cwd=folder)
        run_process(ROOT / ".venv-sam/bin/sam", "build", cwd=folder)
        other = Function(Path(folder, ".aws-sam/build/Function"), OURS.command)
        compare_exchanges({"ours": OURS, f"commit {commit}": other}, COLD_STARTS)
