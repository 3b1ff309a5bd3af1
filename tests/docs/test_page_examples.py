"""Checks that the guide to the page shows the same recipes that tests/browser runs."""

import re

from tests.support.commands import ROOT


def test_the_guide_shows_the_recipes_as_they_are():
    guide = (ROOT / "docs/guides/page.md").read_text()
    blocks = re.findall(r"```js\n(.*?)```", guide, re.DOTALL)
    recipes = list((ROOT / "examples/plugin/recipes").glob("*.js"))
    only_linked = ["count-notes.js", "count-notes.test.js"]

    assert recipes
    assert sorted(each.name for each in recipes if each.read_text() not in blocks) == only_linked
