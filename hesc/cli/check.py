"""`hesc check`."""

from hesc.cli.flags import Assignments, Aux, ModelPath, load_model


def check(model: ModelPath, assignments: Assignments = None, aux: Aux = None) -> None:
    """Report every error, without solving."""
    load_model(model, assignments, aux).check()
    print(f"{model}: no errors")
