"""Every import path that the documents of release 0.1.0 offered."""

from pkgutil import resolve_name

import pytest

TOP = [
    "HescError",
    "Model",
    "Result",
    "compare",
    "evaluate",
    "load",
    "pareto",
    "parse",
    "read_result",
    "read_sweep",
    "sweep",
]
PATHS = [f"hesc:{name}" for name in TOP] + [
    "hesc.compiler.passes.rewrite:Rewrite",
    "hesc.compiler.passes.rewrite:Step",
    "hesc.data.days:typical_days",
    "hesc.studies.output:write_result",
]


@pytest.mark.parametrize("path", PATHS)
def test_the_path_still_works(path):
    assert callable(resolve_name(path))
