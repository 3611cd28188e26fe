"""Members that were released, but are not for users: they stay, and the reference leaves them out."""

import runpy

from feclink import Block, Link, fec
from support import ROOT


def test_unlisted_members_exist_and_are_not_in_the_reference():
    tool = runpy.run_path(ROOT / "tools" / "manual" / "reference.py")
    page = tool["page"]()
    for kind in Block, Link, fec.Algorithm, fec.Code:
        for name in tool["UNLISTED"][kind.__name__]:
            assert hasattr(kind, name) and f"`{name}" not in page, name
