"""A module imports only from its own layer and those below, which keeps the package untangled."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODELS = ["models.anova", "models.gp", "models.lattice", "models.selection", "models.sre"]
LAYERS = [
    ["_kernels"],
    ["inputs"],
    ["correlation", "datasets", "families", "markup", "progress", "scores"],
    ["basis", "covariance_priors", "priors", "rates"],
    ["models", "diagnostics"],  # what the models share
    ["labelled", "prediction", "sampling"],
    ["fit"],
    ["storage"],
    ["trials"],
    MODELS,
    ["spmcmc"],  # the public names
    ["lessons"],
    ["plots"],
    ["studies", "widgets"],
    ["cli", "__main__"],
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
ON_FIRST_USE = {"plots", "storage"}  # by methods such as plot and save
TO_FIND_A_SAVED_MODEL = ("storage", "spmcmc")


def part_of(name):
    words = name.split(".")[1:]
    return next((p for p in (".".join(words[:2]), *words[:1]) if p in HEIGHT), "spmcmc")


def imported(node, in_function=False):
    """Each name that is imported when the code runs, and whether a function does it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((alias.name, in_function) for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            yield from ((f"{child.module}.{alias.name}", in_function) for alias in child.names)
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from imported(child, in_function or isinstance(child, ast.FunctionDef))


def find_edges():
    for path in [*ROOT.glob("spmcmc/**/*.py"), *ROOT.glob("widgets/*.py")]:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("spmcmc.")
        own = part_of(f"spmcmc.{module}")
        assert own != "spmcmc" or module == "__init__", f"Give {module} a place in LAYERS."
        for name, in_function in imported(ast.parse(path.read_text(encoding="utf-8"))):
            if name.split(".")[0] == "spmcmc":
                yield module, own, part_of(name), in_function


EDGES = list(find_edges())


def test_imports_point_down():
    upward = [
        (module, other)
        for module, own, other, in_function in EDGES
        if HEIGHT[other] > HEIGHT[own]
        and not (in_function and other in ON_FIRST_USE)
        and (own, other) != TO_FIND_A_SAVED_MODEL
    ]
    assert upward == []


def test_a_model_imports_only_one_that_it_is_built_on():
    between = {(own, other) for _, own, other, _ in EDGES if own != other and own in MODELS}
    built_on = {("models.anova", "models.sre"), ("models.selection", "models.gp")}
    assert {pair for pair in between if pair[1] in MODELS} == built_on


def test_kernels_know_only_arrays_and_each_other():
    paths = [*ROOT.glob("spmcmc/_kernels/*.pyx"), *ROOT.glob("spmcmc/_kernels/*.pxd")]
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    modules = set(re.findall(r"^\s*(?:from|c?import) ([\w.]+)", text, re.MULTILINE))
    assert ".blas" in modules
    assert [name for name in modules if name.startswith(("..", "spmcmc", "pandas"))] == []
