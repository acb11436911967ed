"""`hesc compile`."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hesc.cli.flags import Assignments, Aux, ModelPath, Overwrite, WorstCase, load_model
from hesc.cli.printing import print_source
from hesc.errors import HescError
from hesc.outputs import Output, head

if TYPE_CHECKING:
    from hesc.model import Model

_TARGETS = ("milp", "latex", "ir", "rl", "bilevel-mps")
_OPENINGS = re.compile(
    r'"""A model compiled by hesc|"""A hesc model as a Gymnasium|% Written by hesc'
    r"|[\d,]+ columns? \([\d,]+ integer\)|(\* .*\n)*NAME .*\nROWS\n N  objective\n"
    r"|(\\ .*\n)*M..imize\n objective:"
)


def compile_model(
    model: ModelPath,
    target: Annotated[str, typer.Option(help=f"One of {', '.join(_TARGETS)}.")] = "milp",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Where to write, in place of standard output. For milp: .py, .mps or .lp.",
        ),
    ] = None,
    after: Annotated[str | None, typer.Option(metavar="PASS", help="For ir: the last pass to run.")] = None,
    assignments: Assignments = None,
    aux: Aux = None,
    worst_case: WorstCase = "auto",
    big_m: Annotated[
        float | None, typer.Option(help="Assume this for each KKT bound that has no proof.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the model out: as one MILP, as equations, as IR, or as an RL environment."""
    from hesc.files import require_writable
    from hesc.options import WORST_CASES, require_one_of

    require_one_of("target", target, _TARGETS)
    require_one_of("worst-case", worst_case, WORST_CASES)
    if after is not None and target != "ir":
        raise HescError("error: `--after` goes with `--target ir`\n  help: add that, or leave it out")
    if output is not None:
        require_writable(output)
    loaded = load_model(model, assignments, aux)
    if output is None and target != "bilevel-mps":
        print_source(_texts(loaded, model, target, after, worst_case, big_m, None)[0])
        return
    output = output or Path(f"{model.stem}.mps")
    paths = [output.with_suffix(each) for each in (".mps", ".aux")] if target == "bilevel-mps" else [output]
    names, place = (
        [path.name for path in paths],
        Output(output.parent, "compile", loaded.inputs, overwrite, _is_emitted),
    )
    place.require_free(names)
    place.write(
        dict(zip(names, _texts(loaded, model, target, after, worst_case, big_m, output), strict=True))
    )
    for path in paths:
        print(f"wrote {path}", file=sys.stderr)


def _is_emitted(path: Path) -> bool:
    return bool(_OPENINGS.match(head(path.with_suffix(".mps") if path.suffix == ".aux" else path)))


def _texts(
    model: "Model",
    path: Path,
    target: str,
    after: str | None,
    worst_case: str,
    big_m: float | None,
    output: Path | None,
) -> tuple[str, ...]:
    if target == "bilevel-mps":
        return _bilevel_texts(model, worst_case, (output or path).stem)
    return (
        _milp(model, worst_case, big_m, output) if target == "milp" else _text(model, path, target, after),
    )


def _milp(model: "Model", worst_case: str, big_m: float | None, output: Path | None) -> str:
    from hesc.backends.emitters.lp import lp_text
    from hesc.backends.emitters.mps import mps_text
    from hesc.backends.emitters.pyomo_module import pyomo_source

    writers = {".py": pyomo_source, ".mps": mps_text, ".lp": lp_text}
    suffix = ".py" if output is None else output.suffix.lower()
    if suffix not in writers:
        raise HescError(f"{output}: error: unknown kind of file\n  help: end its name in .py, .mps or .lp")
    single = model.single_level(worst_case, big_m, cones=suffix == ".py")
    for caveat in single.caveats:
        print(f"warning: {caveat}", file=sys.stderr)
    return writers[suffix](single.program, single.remarks)


def _bilevel_texts(model: "Model", worst_case: str, name: str) -> tuple[str, str]:
    from hesc.backends.emitters.bilevel_mps import bilevel_texts
    from hesc.single_level import flatten

    if not model.problem.lower_levels:
        raise HescError("error: this model has no lower level\n  help: use `--target milp`")
    flat = flatten(model.problem, worst_case, keep_levels=True)
    if flat.has_prices:
        raise HescError("error: an aux file cannot hold prices or products\n  help: use `--target milp`")
    for caveat in flat.caveats:
        print(f"warning: {caveat}", file=sys.stderr)
    return bilevel_texts(flat.bilevel, name)


def _text(model: "Model", path: Path, target: str, after: str | None) -> str:
    from hesc.model import is_instance_file

    if target == "ir":
        return _ir(model, after or "elaborate")
    if is_instance_file(path):
        raise HescError(f"{path}: error: `--target {target}` needs a .hes file\n  help: use `--target ir`")
    if target == "latex":
        from hesc.backends.emitters.latex import latex_source
        from hesc.single_level import price_identities

        return latex_source(path, model.params, price_identities(model.problem))
    from hesc.rl.module import env_source

    return env_source(path, model.params)


def _ir(model: "Model", after: str) -> str:
    from hesc.backends.emitters.ir_text import ir_text
    from hesc.compiler.passes.chain import PASSES
    from hesc.options import require_one_of
    from hesc.pipeline import ir_after

    require_one_of("after", after, PASSES)
    return ir_text(ir_after(after, model.problem))
