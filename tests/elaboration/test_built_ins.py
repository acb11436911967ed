"""The table of built-in functions."""

import pytest

from hesc.compiler.elaboration import algebra, elaborate_text, operands
from hesc.compiler.elaboration.built_ins import BUILT_INS, built_in


@pytest.fixture
def twice():
    @built_in("twice")
    def function(call, scope):
        value = operands.numbers(operands.bind(call, ("x",))["x"], scope)
        return algebra.add([value, value])

    yield
    del BUILT_INS["twice"]


@pytest.mark.parametrize(("own", "value"), [("", 6), ("func twice(x) = x + 1\n", 4)])
def test_a_new_function_is_called_unless_the_model_has_its_own(twice, own, value):
    assert elaborate_text(f"{own}param p = twice(3)").parameters["p"].values == value


def test_a_name_is_given_once():
    with pytest.raises(ValueError, match="`sum`"):
        built_in("sum")(lambda call, scope: None)
