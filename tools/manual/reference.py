"""Write docs/reference.md: every public name, from its source."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
FIELDS = "fec", "modem", "channels", "meters", "analysis", "testbed", "runtime"
# Released, so they keep working, but they are for feclink's own packages.
UNLISTED = {
    "Algorithm": {"analysed_as"},
    "Block": {"graph_is_stopping", "graph_seconds", "is_trusted", "joins_meters", "seek_frame"},
    "Code": {"as_frames"},
    "Link": {"with_decoders"},
}
_HEAD = """# Reference

Every public name, with its docstring. `tools/reference` writes this page, so edit the docstrings instead.
"""


def _as_markdown(docstring: str) -> str:
    """Examples and indented tables become code blocks."""
    paragraphs = []
    for paragraph in re.split(r"\n\n+", docstring):
        if paragraph.startswith(">>>"):
            paragraph = f"```pycon\n{paragraph}\n```"
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def _call(name: str, function: ast.FunctionDef) -> str:
    """The signature as it is written, without its types."""
    arguments = function.args
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    arguments.posonlyargs = [each for each in arguments.posonlyargs if each.arg not in ("self", "cls")]
    arguments.args = [each for each in arguments.args if each.arg not in ("self", "cls")]
    return f"{name}({ast.unparse(arguments)})"


def _one_line(text: str) -> str:
    without_examples = text.split("\n\n>>>")[0]
    return " ".join(without_examples.split()).replace("|", "\\|")


def _attributes(statement: ast.Assign | ast.AnnAssign, lines: list[str]) -> Iterator[tuple[str, str]]:
    """An attribute's description is the comment after it. One with neither that nor a type is a detail."""
    comment = lines[statement.end_lineno - 1].partition("  # ")[2]
    if comment.startswith(("type:", "noqa")):
        comment = ""
    target = statement.target if isinstance(statement, ast.AnnAssign) else statement.targets[0]
    if isinstance(target, ast.Name) and (comment or isinstance(statement, ast.AnnAssign)):
        default = ast.unparse(statement.value) if statement.value else ""
        is_shown = default and len(default) < 30 and not default.startswith(("field(", "SetByRuntime("))
        yield f"{target.id} = {default}" if is_shown else target.id, comment[:1].upper() + comment[1:]


def _members(definition: ast.ClassDef, lines: list[str]) -> Iterator[tuple[str, str]]:
    for statement in definition.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            yield from _attributes(statement, lines)
        elif isinstance(statement, ast.FunctionDef) and (docstring := ast.get_docstring(statement)):
            is_property = any("property" in ast.unparse(each) for each in statement.decorator_list)
            yield statement.name if is_property else _call(statement.name, statement), docstring


def _parsed(value: Any) -> tuple[Any, list[str]]:
    source = textwrap.dedent(inspect.getsource(value))
    return ast.parse(source).body[0], source.splitlines()


def _constructor(name: str, kind: type) -> str:
    """Nothing for a class whose fields are its arguments, or that takes none."""
    for ancestor in kind.__mro__:
        if ancestor.__module__.startswith("feclink."):
            for statement in _parsed(ancestor)[0].body:
                if isinstance(statement, ast.FunctionDef) and statement.name == "__init__":
                    return _call(name, statement)
    return ""


def _settings_bases(kind: type) -> list[type]:
    """A base that only holds a class's fields has no entry of its own."""
    return [base for base in kind.__bases__ if base.__name__ == f"{kind.__name__}Settings"]


def _is_listed(member: str, kind: type) -> bool:
    """A subclass that overrides an unlisted member does not list it either."""
    name = re.split(r"\W", member)[0]
    is_unlisted = any(name in UNLISTED.get(ancestor.__name__, ()) for ancestor in kind.__mro__)
    return not (name.startswith("_") or is_unlisted)


def _entry(name: str, value: Any) -> Iterator[str]:
    definition, lines = _parsed(inspect.unwrap(value))
    yield f"### {name}"
    if call := _constructor(name, value) if inspect.isclass(value) else _call(name, definition):
        wrapped = textwrap.fill(call, 100, subsequent_indent="    ")
        yield f"```text\n{wrapped}\n```"
    if docstring := ast.get_docstring(definition):
        yield _as_markdown(docstring)
    if inspect.isclass(value):
        inherited = [each for base in _settings_bases(value) for each in _members(*_parsed(base))]
        members = [each for each in (*inherited, *_members(definition, lines)) if _is_listed(each[0], value)]
        if rows := [f"| `{member}` | {_one_line(text)} |" for member, text in members if text]:
            yield "\n".join(["| Member | Meaning |", "| --- | --- |", *rows])
        if bare := [f"`{member}`" for member, text in members if not text]:
            yield f"Fields: {', '.join(bare)}."


def _section(module: Any, names: list[str]) -> Iterator[str]:
    yield f"## {module.__name__}"
    yield inspect.getdoc(module) or ""
    defined = [name for name in names if callable(getattr(module, name))]
    if constants := [f"`{name}`" for name in names if name not in defined]:
        yield f"Constants: {', '.join(constants)}."
    for name in defined:
        yield from _entry(name, getattr(module, name))


def page() -> str:
    top = importlib.import_module("feclink")
    fields = [importlib.import_module(f"feclink.{field}") for field in FIELDS]
    elsewhere = {name for field in fields for name in field.__all__}
    links = [f"[{field}](#feclink{field})" for field in FIELDS]
    parts = [_HEAD + "\n" + " · ".join([*links, "[tags and labels](#tags-labels-and-notes)"])]
    parts += _section(top, [name for name in top.__all__ if name not in elsewhere])
    for field in fields:
        parts += _section(field, field.__all__)
    parts.append((Path(__file__).parent / "tags.md").read_text(encoding="utf-8"))
    return "\n\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
