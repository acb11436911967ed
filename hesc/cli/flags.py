"""The arguments that several commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hesc.errors import HescError
from hesc.files import require_writable
from hesc.outputs import noting_inputs

if TYPE_CHECKING:
    from hesc.model import Model
    from hesc.options import Options

ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A .hes file, or an .mps file.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.")
]
Aux = Annotated[Path | None, typer.Option(metavar="FILE", help="The lower level of an .mps instance.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that are not hesc's own.")]
Method = Annotated[
    str,
    typer.Option(
        help="auto, extensive, barrier, network, benders, kkt, value-function, heuristic or search."
    ),
]
WorstCase = Annotated[str, typer.Option(help="For Wasserstein sets: auto, lipschitz, pieces or exact.")]


def split_assignments(assignments: Sequence[str] | None) -> dict[str, str]:
    pairs = [assignment.partition("=") for assignment in assignments or ()]
    for name, equals, _ in pairs:
        if not (equals and name.strip()):
            raise HescError(f"error: cannot read `--set {name}{equals}`\n  help: write `--set NAME=VALUE`")
    return {name.strip(): value for name, _, value in pairs}


def load_model(path: Path, assignments: Sequence[str] | None, aux: Path | None = None) -> "Model":
    from hesc.compiler.elaboration import Written
    from hesc.model import Model, is_instance_file

    params: dict[str, Any] = {name: Written(text) for name, text in split_assignments(assignments).items()}
    if aux is not None:
        if not is_instance_file(path):
            raise HescError(f"{path}: error: `--aux` goes with an .mps file\n  help: leave it out")
        params["aux"] = aux
    return Model(path, params)


@dataclass(frozen=True)
class Call:
    """A model and the flags of `solve`, as given on the command line."""

    path: Path
    assignments: Sequence[str]
    aux: Path | None
    as_json: bool
    out: Path | None
    options: "Options"
    overwrite: bool = False

    def model(self) -> "Model":
        return load_model(self.path, self.assignments, self.aux)


def _call(
    model: ModelPath,
    assignments: Assignments = None,
    aux: Aux = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write JSON, CSVs and a report here.")
    ] = None,
    overwrite: Overwrite = False,
    gap: Annotated[float, typer.Option(help="The relative gap at which to stop.")] = 1e-4,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop then, with the best design so far.")
    ] = None,
    method: Method = "auto",
    worst_case: WorstCase = "auto",
    solver: Annotated[
        str, typer.Option(metavar="NAME", help="highs, scip, gurobi, or one that Pyomo reaches.")
    ] = "highs",
    solver_option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the solver. Repeatable.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="How many solves to run at once.")] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of all that is random.")] = 0,
    optimiser: Annotated[str, typer.Option(help="For --method search: idbo or dbo.")] = "idbo",
    population: Annotated[int, typer.Option(metavar="N", help="The search's designs at a time.")] = 50,
    generations: Annotated[int, typer.Option(metavar="N", help="The search's rounds.")] = 100,
) -> Call:
    from hesc.options import Options

    if out is not None:
        require_writable(out, folder=True)
    swarm = optimiser, population, generations
    passed = dict(map(_solver_option, solver_option or ()))
    options = Options(gap, time_limit, method, worst_case, solver, workers, cluster, seed, *swarm, passed)
    return Call(model, assignments or (), aux, as_json, out, options, overwrite)


def _solver_option(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key and value):
        raise HescError(
            f"error: --solver-option cannot be `{text}`\n  help: write KEY=VALUE, as in threads=4"
        )
    return key, value


def with_solve_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command MODEL and the flags of `solve`. It gets them as its argument `call`."""
    shared = inspect.signature(_call).parameters
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "call"]
    first, *rest = shared.values()
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (first, *own, *rest)]

    @functools.wraps(command, assigned=("__module__", "__name__", "__doc__"))
    def run(**given: Any) -> None:
        call = _call(**{name: given.pop(name) for name in shared})
        with noting_inputs():
            command(call=call, **given)

    run.__dict__["__signature__"] = inspect.Signature(parameters)
    del run.__dict__["__wrapped__"]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
