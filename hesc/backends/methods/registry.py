"""The methods, what each accepts and needs, and the one function that chooses among them.

A method registers itself in a module of this package, or in the `method` module of a package in it.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from hesc.backends import methods as package
from hesc.backends.methods.answer import Answer
from hesc.backends.settings import Settings
from hesc.backends.solvers.choice import capabilities, is_native
from hesc.backends.solvers.interface import Capability
from hesc.compiler.passes.chain import Plan
from hesc.errors import HescError


@dataclass(frozen=True)
class Method:
    """`name` is what `--method` takes."""

    name: str
    solve: Callable[[Plan, Settings], Answer]
    refuses: Callable[[Plan], str | None] = lambda plan: None
    """Why it cannot solve a plan, with a line of help. None where it can."""
    suits: Callable[[Plan], tuple[bool, str]] = lambda plan: (False, "")
    """Whether `auto` should take it, and why or why not. With no reason, that of the method before stands."""
    rank: int = 0
    """`auto` asks the methods from the lowest rank up."""
    needs: frozenset[Capability] = frozenset()
    needs_session: bool = True
    """Whether it changes a program between solves, which a solver reached through Pyomo cannot do."""
    gives_way: bool = False
    """Whether `auto` chooses, with no error, where it is asked for and refuses."""
    takes_prices: bool = False
    """Whether it can hold the duals of followers, and products of continuous factors."""
    self_contained: bool = False
    """Whether it takes the plan with all its binaries, once, and finds worst cases itself."""


_METHODS: dict[str, Method] = {}


def register(method: Method) -> Method:
    if method.name == "auto" or method.name in _METHODS:
        raise HescError(f"error: there is already a method `{method.name}`\n  help: give it another name")
    _METHODS[method.name] = method
    return method


def methods() -> dict[str, Method]:
    """Every method by its name, in the order of rank."""
    _import_all()
    return {each.name: each for each in sorted(_METHODS.values(), key=lambda each: (each.rank, each.name))}


def choose(plan: Plan, method: str = "auto", solver: str = "highs") -> tuple[Method, str]:
    """The method to run and the reason for it, or an error where the one asked for does not fit."""
    if method != "auto":
        asked = methods()[method]
        objection = _beyond_method(asked, plan) or asked.refuses(plan) or _beyond_solver(asked, solver)
        if objection is None:
            return asked, "asked for"
        if not asked.gives_way:
            raise HescError(f"error: {objection}")
    reason, barred = "", None
    for each in methods().values():
        suits, why = (False, "") if _beyond_method(each, plan) else each.suits(plan)
        if suits and (objection := _beyond_solver(each, solver)) is not None:
            barred, suits, why = objection, False, f"`{solver}` cannot run `{each.name}`"
        reason = why or reason
        if suits and each.refuses(plan) is None:
            return each, reason
    raise HescError(f"error: {barred}")


def _beyond_method(method: Method, plan: Plan) -> str | None:
    if plan.staged.has_prices and not method.takes_prices:
        return (
            f"the method `{method.name}` does not solve a model with prices or quadratic lower levels\n"
            "  help: leave out `--method`, or use `kkt`"
        )
    return None


def _beyond_solver(method: Method, solver: str) -> str | None:
    if method.needs_session and not is_native(solver):
        return (
            f"`{solver}` can solve only a model that has a single-level form, as a whole\n"
            "  help: leave out `--solver`, or write the model out with `hesc compile --target milp`"
        )
    if method.needs and (missing := method.needs - capabilities(solver)):
        return (
            f"the method `{method.name}` needs a solver with {', '.join(sorted(missing))}, "
            f"which `{solver}` lacks\n  help: choose another `--solver`, or leave out `--method`"
        )
    return None


@cache
def _import_all() -> None:
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        name = f"{module.name}.method" if module.ispkg else module.name
        if find_spec(name) is not None:
            import_module(name)
