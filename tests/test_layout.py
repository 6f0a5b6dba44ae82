"""The rules of docs/architecture.md on how modules depend on each other."""

import ast
import graphlib

from tests.helpers import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in (ROOT / "cutflow").rglob("*.py")
}
#: What libraries publish under names with an underscore: the methods of named tuples, and `os._exit`.
PUBLISHED = {"_replace", "_asdict", "_fields", "_make", "_exit"}
#: These extend classes of numba and of NetKet, and need those libraries' private names for it.
ADAPTS_A_LIBRARY = {"cutflow.compiled.disk_cache", "cutflow.export.solvers.netket_operators"}


def imported_modules(tree):
    """Wherever the import stands: at the top, inside a function, or under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield child if (child := f"{node.module}.{alias.name}") in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PUBLISHED


def foreign_private_names(tree):
    """The private names that a module imports, or reads from an object without defining them itself."""
    own = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            own.add(node.attr)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
            yield node.attr
        elif isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if is_private(alias.name))


def test_no_import_circles():
    graph = {name: set(imported_modules(tree)) & MODULES.keys() for name, tree in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_no_module_uses_the_private_names_of_another():
    assert list(foreign_private_names(ast.parse("from a import _b\nc._d"))) == ["_b", "_d"]
    found = {name: sorted(set(foreign_private_names(MODULES[name]))) for name in MODULES.keys() - ADAPTS_A_LIBRARY}
    assert {name: private for name, private in found.items() if private} == {}
