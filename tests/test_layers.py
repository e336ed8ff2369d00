"""The package's shape. Every import counts, even one inside a function or only for typing."""

import ast
import collections
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODELS = ["models.anova", "models.gp", "models.lattice", "models.selection", "models.sre"]
LAYERS = [
    ["_kernels"],
    ["runtime"],
    ["data", "datasets"],
    ["components"],
    ["basis", "correlation", "priors"],  # their public paths
    ["inference"],
    ["plots", "storage"],
    ["checking", "results", "trials"],
    ["models", "scores"],
    MODELS,
    ["spmcmc"],  # the public names
    ["lessons"],
    ["studies", "widgets"],
    ["cli", "__main__"],
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
MOST_REACHES, MOST_FILES = 5, 30


def name_of(path):
    words = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["spmcmc", *words[words[0] == "spmcmc" :]]).removesuffix(".__init__")


def files(*suffixes):
    paths = [*ROOT.glob("spmcmc/**/*"), *ROOT.glob("widgets/*")]
    return [path for path in paths if path.suffix in suffixes]


TREES = {name_of(path): ast.parse(path.read_text(encoding="utf-8")) for path in files(".py")}
KNOWN = {*TREES, *map(name_of, files(".pyx"))}


def part_of(name):
    words = name.split(".")[1:]
    assert not words or words[0] in HEIGHT, f"Give {name} a place in LAYERS."
    return next((p for p in (".".join(words[:2]), *words[:1]) if p in HEIGHT), "spmcmc")


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in KNOWN else node.module for name in names)


IMPORTS = {module: set(imported(tree)) & KNOWN for module, tree in TREES.items()}
EDGES = [(module, other) for module, others in IMPORTS.items() for other in others]


def test_no_import_cycle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) >= len(TREES)


def test_imports_point_down():
    upward = {(a, part_of(b)) for a, b in EDGES if HEIGHT[part_of(b)] > HEIGHT[part_of(a)]}
    assert upward == {("spmcmc.components.basis.base", "plots")}  # Basis.plot, with plain arrays
    assert [b for a, b in EDGES if part_of(a) == "plots" and ".basis" in b] == []


def test_a_model_imports_only_one_that_it_is_built_on():
    pairs = {(part_of(a), part_of(b)) for a, b in EDGES}
    between = {(a, b) for a, b in pairs if a != b and a in MODELS and b in MODELS}
    assert between == {("models.selection", "models.gp")}


def reaches(tree):
    """Private members, of anything but self, that the module does not define."""
    nodes = list(ast.walk(tree))
    members = [node for node in nodes if isinstance(node, ast.Attribute)]
    mine = [node for node in members if ast.unparse(node.value) in ("self", "cls", "super()")]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in mine if isinstance(node.ctx, ast.Store)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store}
    names = [node.attr for node in members if node not in mine and node.attr not in own]
    names += [one.name for node in nodes if isinstance(node, ast.ImportFrom) for one in node.names]
    return [name for name in names if re.fullmatch(r"_(?!_|kernels)\w+", name)]


def test_modules_keep_out_of_each_others_private_members():
    assert reaches(ast.parse("from a import _b\nc._d\nself._e = self._f\ng._e")) == ["_d", "_b"]
    found = [(module, name) for module, tree in TREES.items() for name in reaches(tree)]
    assert len(found) <= MOST_REACHES, found


def test_no_two_classes_share_a_name():
    text = "".join(path.read_text(encoding="utf-8") for path in files(".py", ".pyx"))
    counts = collections.Counter(re.findall(r"^(?:cdef )?class (\w+)", text, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_folder_is_crowded():
    paths = [p for top in ("spmcmc", "widgets", "tests") for p in (ROOT / top).rglob("*.*")]
    counts = collections.Counter(p.parent for p in paths if p.suffix not in (".so", ".pyd", ".pyc"))
    assert [folder for folder, count in counts.items() if count > MOST_FILES] == []


def test_kernels_know_only_arrays_and_each_other():
    text = "".join(path.read_text(encoding="utf-8") for path in files(".pyx", ".pxd"))
    modules = set(re.findall(r"^\s*(?:from|c?import) ([\w.]+)", text, re.MULTILINE))
    assert "..core.blas" in modules
    assert [name for name in modules if name.startswith(("...", "spmcmc", "pandas"))] == []
