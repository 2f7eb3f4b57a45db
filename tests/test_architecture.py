"""What import-linter cannot see. It holds the layers, and forbids rings."""

import ast
import sys
from functools import cache

from tests.support.truth import REPOSITORY

MODULES = {
    ".".join(path.relative_to(REPOSITORY).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (REPOSITORY / "mitoc").rglob("*.py")
}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in inner)


@cache
def libraries(module):
    """The packages beyond mitoc and the standard library that importing a module brings in."""
    if module not in MODULES:
        return {module.partition(".")[0]} - (sys.stdlib_module_names - {"asyncio", "ctypes"})
    return set().union(*map(libraries, imported(MODULES[module].body)))


def test_an_import_inside_a_function_puts_off_a_library():
    needless = {
        f"{name} imports {late}"
        for name, tree in MODULES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for late in imported(ast.walk(function))
        if libraries(late) <= libraries(name)
    }
    assert needless == set()
