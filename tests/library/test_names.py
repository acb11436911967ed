import pytest

import hesc


def test_a_model_may_reuse_a_standard_name_and_the_library_keeps_its_own():
    result = hesc.parse("""
        use std.power
        time Hour = 1..2
        set Commitment = 1..3
        func _is_efficiency(x) = false
        device Load(node) {
          node.net -= count(Commitment)
        }
        node = Bus()
        town = Load(node)
        unit = Thermal(node, unit_cost = 2)
        battery = Battery(node, power_cost = 1, power in 0..1)
        upper {
          minimize capex
        }
    """).solve()
    assert result.objective == pytest.approx(2 * 3)


def test_a_mistyped_standard_name_is_suggested():
    with pytest.raises(hesc.HescError, match="did you mean `Battery`"):
        hesc.parse("use std.power\nb = Batery(1)\nupper {\n}")
