"""The text of a user's functions and files, without comments and blank lines."""

import ast
import functools
import io
import linecache
import textwrap
import tokenize
import types
import warnings
from collections.abc import Iterable, Iterator

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """This one, and all that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_objects(constant)


def _uncommented_lines(text: str) -> list[str]:
    lines = text.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.COMMENT:
            row, column = token.start
            lines[row - 1] = lines[row - 1][:column]
    return lines


def _joined(lines: Iterable[str]) -> str:
    return textwrap.dedent("\n".join(line.rstrip() for line in lines if line.strip()))


def _current_text(path: str) -> str:
    linecache.checkcache(path)
    return "".join(linecache.getlines(path))


def file_text(path: str) -> str:
    text = _current_text(path)
    try:
        return _joined(_uncommented_lines(text))
    except (SyntaxError, tokenize.TokenError):
        return text


def _first_line(function: _Function) -> int:
    return min(node.lineno for node in [function, *getattr(function, "decorator_list", [])])


@functools.lru_cache(maxsize=16)
def _functions_in(text: str) -> dict[types.CodeType, str]:
    """What each function of a file compiles to, and its text."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they were shown when the file was imported
            tree = ast.parse(text)
            compiled = compile(tree, "<text>", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return {}
    last_lines: dict[int, int] = {}
    for node in ast.walk(tree):
        if isinstance(node, _Function):
            first = _first_line(node)
            last_lines[first] = max(last_lines.get(first, first), node.end_lineno or first)
    lines = _uncommented_lines(text)
    return {
        code: _joined(lines[code.co_firstlineno - 1 : last_lines[code.co_firstlineno]])
        for code in code_objects(compiled)
        if code.co_firstlineno in last_lines
    }


@functools.cache  # so that a file may be edited while its sweep runs
def function_text(code: types.CodeType, path: str) -> str | None:
    """None if the file is not there, or no longer holds what is running."""
    return _functions_in(_current_text(path)).get(code)
