"""Rules of the source that no linter checks."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "symobs"
TREES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in SOURCE.rglob("*.py")
}
OF_LIBRARIES = {"_prec", "_print", "_from_mpmath", "_replace"}  # sympy and named tuples offer no other way


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def test_imports_make_no_circle():
    def imported(node):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            return set()
        if isinstance(node, ast.ImportFrom):
            return {node.module, *(f"{node.module}.{name.name}" for name in node.names)}
        return set().union(*map(imported, ast.iter_child_nodes(node)))

    graph = {name: imported(tree) & TREES.keys() for name, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_module_reaches_into_the_private_members_of_another():
    reaches = []
    for module, tree in TREES.items():
        own, used = set(OF_LIBRARIES), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.AnnAssign):
                own.add(ast.unparse(node.target))
            elif (
                isinstance(node, ast.Attribute) and ast.unparse(node.value) != "sys"
            ):  # its _ names are public
                (own if ast.unparse(node.value) in ("self", "cls") else used).add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                used.update(name.name for name in node.names)
        reaches += [(module, name) for name in used - own if is_private(name)]
    assert reaches == []
