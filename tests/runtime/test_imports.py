"""The runtime's modules stand on each other in one direction."""

import ast
import graphlib

from support import ROOT


def test_no_import_makes_a_circle_even_if_only_for_types_or_inside_a_function():
    needs = {}
    for path in (ROOT / "blocks" / "feclink" / "runtime").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "blocks").with_suffix("").parts).removesuffix(".__init__")
        needs[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                needs[module] |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                needs[module] |= {alias.name for alias in node.names}
    assert "feclink.runtime._graph.trust" in needs["feclink.runtime._graph.block"]
    graphlib.TopologicalSorter(needs).prepare()
