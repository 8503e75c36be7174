import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import sensorfuse


def import_graph(package):
    """By module, the package's modules that it names in any import, inside functions too."""
    names = {path: path.relative_to(package.parent).with_suffix("").parts for path in package.rglob("*.py")}
    modules = {".".join(parts).removesuffix(".__init__"): path for path, parts in names.items()}
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                above = names[path][: -node.level] if node.level else ()
                source = ".".join(filter(None, [*above, node.module]))
                for alias in node.names:
                    graph[module].add(inner if (inner := f"{source}.{alias.name}") in modules else source)
    return {module: imported & modules.keys() for module, imported in graph.items()}


def test_no_module_imports_itself_by_way_of_others():
    graph = import_graph(Path(sensorfuse.__file__).parent)
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("sensorfuse.engine") < order.index("sensorfuse.linear.engine") < order.index("sensorfuse")


def test_a_circle_through_a_function_would_be_found(tmp_path):
    (package := tmp_path / "circle").mkdir()
    (package / "one.py").write_text("from circle import other")
    (package / "other.py").write_text("def late():\n    from .one import thing")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()
