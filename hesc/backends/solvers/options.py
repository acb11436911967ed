"""The user's own options for a solver, checked before anything is solved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hesc.backends.solvers.choice import backend_of, is_native
from hesc.backends.solvers.through_pyomo import require_installed
from hesc.errors import HescError

_SET_BY_A_FLAG = {
    **dict.fromkeys(("time_limit", "timelimit", "limits/time"), "--time-limit"),
    **dict.fromkeys(("mip_rel_gap", "mipgap", "limits/gap"), "--gap"),
}


def checked_options(solver: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as the solver takes them. It is an error if the solver is missing, or refuses one."""
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise HescError(
            f"error: solver_options cannot be {options!r}\n"
            '  help: give a dictionary of names and values, such as {"threads": 4}'
        )
    if not is_native(solver):
        require_installed(solver)
        return dict(options)
    for key in options:
        if (flag := _SET_BY_A_FLAG.get(key.lower())) is not None:
            raise HescError(
                f"error: `{key}` cannot be a solver option, because hesc sets it for each of a run's solves\n"
                f"  help: use {flag}"
            )
    return backend_of(solver).checked_options(options) if options else {}
