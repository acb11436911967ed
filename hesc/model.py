"""The Python interface: a loaded model, and what can be done with it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hesc.compiler.elaboration import elaborate_file, elaborate_text
from hesc.compiler.ir import Problem
from hesc.errors import HescError
from hesc.outputs import noting_inputs

if TYPE_CHECKING:
    from hesc.backends.settings import Progress
    from hesc.results.result import Result
    from hesc.rl.environment import Environment, Scales
    from hesc.single_level import Flat


class Model:
    """A model with its parameters set. Make one with `load` or `parse`."""

    def __init__(self, source: Path | str, params: Mapping[str, Any]) -> None:
        started = time.monotonic()
        self.source, self.params = source, dict(params)
        with noting_inputs() as self.inputs:
            self.problem = _elaborator(source)(self.params)
        self._seconds = time.monotonic() - started

    def with_params(self, **params: Any) -> Model:
        """The same model with some parameters changed."""
        return Model(self.source, self.params | params)

    def check(self) -> None:
        """Raise the errors that elaboration leaves: in agent blocks, a missing bound, a risk not convex."""
        if self.problem.agents:
            from hesc.rl.agents import check_agents

            check_agents(self.problem)
        if self.problem.definitions or self.problem.conditions:
            from hesc.pipeline import Pipeline

            Pipeline(self.problem, scaled=False).compile()

    def solve(self, *, progress: Progress | None = None, **options: Any) -> Result:
        """Solve, with the options of `hesc solve`. Ctrl-C ends the solve with the best design so far.

        `progress` is told the method, its round, and its bound and best objective.
        """
        called = time.monotonic()
        from hesc.backends.interrupts import stopping_on_interrupt
        from hesc.backends.settings import OutOfTime
        from hesc.compiler.passes.risk.reported import idle_level_warnings
        from hesc.compiler.passes.scale import range_warnings
        from hesc.diagnosis import diagnoser
        from hesc.options import Options
        from hesc.pipeline import Pipeline
        from hesc.results.result import Round, result_of

        chosen, sign = Options(**options), self.problem.levels[0].sign
        rounds: list[Round] = []

        def report(method: str, number: int, bound: float, best: float) -> None:
            rounds.append(Round(method, number, sign * bound, sign * best, settings.clock.elapsed))
            if progress is not None:
                progress(method, number, sign * bound, sign * best)

        settings = chosen.settings(report)
        with stopping_on_interrupt(settings.clock):
            pipeline = Pipeline(self.problem, settings)
            with suppress(OutOfTime):
                pipeline.compile()
            planned = time.monotonic()
            answer = pipeline.solve()
        result = result_of(self.problem, answer, {}, rounds)
        warnings = [
            *self.problem.warnings,
            *range_warnings(pipeline.scaling.problem),
            *idle_level_warnings(self.problem),
            *answer.warnings,
        ]
        return replace(
            result,
            warnings=warnings,
            seconds={"compile": self._seconds + planned - called, "solve": time.monotonic() - planned},
            _diagnose=diagnoser(self.problem, answer, settings),
        )

    def single_level(self, worst_case: str = "auto", big_m: float | None = None, cones: bool = False) -> Flat:
        from hesc.single_level import single_level

        if big_m is not None and not 0 < big_m < math.inf:
            raise HescError(f"error: --big-m cannot be {big_m}\n  help: give a finite number above 0")
        return single_level(self.problem, worst_case, big_m, cones)

    def to_pyomo(self, worst_case: str = "auto", big_m: float | None = None) -> Any:
        """The single-level model as a Pyomo `ConcreteModel`."""
        from hesc.backends.emitters.pyomo_module import to_pyomo

        return to_pyomo(self.single_level(worst_case, big_m, cones=True).program)

    def make_env(
        self,
        agent: str | None = None,
        *,
        evaluation: bool = False,
        noise: bool = True,
        scales: Scales | None = None,
    ) -> Environment:
        """The Gymnasium environment of an agent block. With no block, it is one for sizing.

        `evaluation` solves tightly and reports more. `scales` are those that a policy was trained with.
        """
        from hesc.rl.agents import make_env

        return make_env(
            self.problem, lambda noisy: self.with_params(**noisy).problem, agent, evaluation, noise, scales
        )


def load(path: Path | str, /, **params: Any) -> Model:
    """Read a `.hes` file, with `params` in place of its own. An `.mps` file takes only `aux`."""
    return Model(Path(path), params)


def parse(text: str, /, **params: Any) -> Model:
    """Read a model from its text. Its files are looked for in the working directory."""
    return Model(text, params)


def is_instance_file(path: Path) -> bool:
    return ".mps" in [suffix.lower() for suffix in path.suffixes[-2:]]


def _elaborator(source: Path | str) -> Callable[[dict[str, Any]], Problem]:
    if isinstance(source, str):
        return lambda params: elaborate_text(source, params)
    if not is_instance_file(source):
        return lambda params: elaborate_file(source, params)
    return lambda params: _read_instance(source, params)


def _read_instance(path: Path, params: dict[str, Any]) -> Problem:
    from hesc.compiler.instances import read_instance

    if unknown := [name for name in params if name != "aux"]:
        raise HescError(
            f"{path}: error: an MPS file has no parameter `{unknown[0]}`\n  help: leave out `--set`"
        )
    return read_instance(path, params.get("aux"))
