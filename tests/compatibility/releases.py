"""The releases. Each is a folder of fixtures/, which write_fixtures.py filled with that release's feclink.

A *recipe* says how to make a fixture. Tables list each under the first release that can run it.
"""

import json
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"


class Release:
    def __init__(self, commit):
        self.commit, self.folder = commit, FIXTURES / commit
        about = self.pinned("release")
        self.number, self.python, self.sha256 = about["number"], about["python"], about["sha256"]

    def __repr__(self):
        return self.commit

    def pinned(self, part):
        path = self.folder / f"{part}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def _runnable(self, table):
        return [
            table[each.commit] for each in releases() if each.number <= self.number and each.commit in table
        ]

    def all_recipes(self, table):
        return {name: recipe for recipes in self._runnable(table) for name, recipe in recipes.items()}

    def newest_recipes(self, table):
        """For stored files, since one set of them for each release is enough."""
        return self._runnable(table)[-1]


def releases():
    found = [Release(path.parent.name) for path in FIXTURES.glob("*/release.json")]
    return sorted(found, key=lambda release: release.number)


RELEASES = releases()
for_each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def for_each(part, slow=()):
    """Parametrises a test with each `release`, and each `name` that it pins in `part`."""
    cases = [
        pytest.param(release, name, id=f"{release}-{name}", marks=[pytest.mark.slow] * (name in slow))
        for release in RELEASES
        for name in release.pinned(part)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)
