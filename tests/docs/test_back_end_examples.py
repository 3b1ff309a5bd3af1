"""Checks that the manual shows the same back-end code that tests/backends runs."""

import re

import pytest

from tests.support.commands import ROOT

DOCS = ROOT / "docs"


def code_blocks(page):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    return [code for language, code in blocks if language in ("python", "ts", "yaml")]


@pytest.mark.parametrize(
    ("page", "file"),
    [
        ("tutorial.md", "backend/flask/app.py"),
        ("tutorial.md", "backend/flask/test_app.py"),
        ("guides/back-ends.md", "backend/fastapi/app.py"),
        ("guides/back-ends.md", "backend/django/settings.py"),
        ("guides/back-ends.md", "backend/django/sign_in.py"),
        ("guides/back-ends.md", "backend/express/sign-in.ts"),
        ("guides/back-ends.md", "backend/express/app.ts"),
    ],
)
def test_the_page_shows_the_whole_file(page, file):
    assert (ROOT / "examples" / file).read_text() in code_blocks(page)


@pytest.mark.parametrize("page", ["guides/back-ends.md", "guides/uninstall-events.md"])
def test_each_code_block_is_part_of_a_file_that_the_page_links_to(page):
    links = re.findall(r"\]\(\.\./\.\./(examples/[^)]+)\)", (DOCS / page).read_text())
    sources = [(ROOT / link).read_text() for link in links]
    blocks = code_blocks(page)

    assert blocks
    assert [block for block in blocks if not any(block in source for source in sources)] == []
