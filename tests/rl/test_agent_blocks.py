import runpy
import subprocess
import sys

import pytest

import hesc
from hesc.compiler.elaboration import Written
from hesc.rl import agents
from hesc.rl.module import env_source
from tests.rl.models import SHOP, SITE, STORE, shop, site


@pytest.mark.parametrize(
    ("build", "lines", "message"),
    [
        (site, "gap_penality = 1", "did you mean `gap_penalty`"),
        (site, "patience = 3", "a dispatch agent has no key `patience`"),
        (site, "observe = price", "`observe` needs a name"),
        (site, "reward_scale big = 1", "takes no name"),
        (site, "reward_scale = 0", "above 0"),
        (site, "action made = on", "`action made` is given twice"),
        (site, "action both = made + prev(made)", "decisions of one step"),
        (site, "observe ahead = next(extra)", r"at step 1, `ahead` reads `extra\[2\]`"),
        (site, "observe wrapped = prev(extra)", r"reads `extra\[6\]`"),
        (site, "observe peak = max(extra)", "not known before the agent acts"),
        (site, "observe now = stored", "not known before the agent acts"),
        (site, "bonus hint = next(extra, initial = 0)", "which comes later"),
        (site, "noise bass = 0.1", "did you mean `base`"),
        (site, "noise base = 10", "a share"),
        (site, "episodes = 3", "has samples"),
        (shop, "action twice = 2 * capacity", "a free decision of the upper level"),
        (shop, "violation_weight servise = 1", "did you mean `service`"),
        (shop, "steps = 2.5", "a whole number"),
        (shop, "relax = 1", "`true` or `false`"),
    ],
)
def test_check_finds_a_mistake_in_a_block(build, lines, message):
    with pytest.raises(hesc.HescError, match=message) as raised:
        build(lines).check()
    assert str(raised.value).startswith("<text>:")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP + "agent a {\nsteps = 3\n}", "has no kind"),
        (SHOP + 'agent a {\nkind = "dispatch"\n}', "needs a time axis"),
        (SITE + 'agent a {\nkind = "dispatch"\n}', "needs an action"),
        (SITE, "no size"),
        (STORE + 'agent b {\nkind = "sizing"\n}', "choose one of trader, b"),
    ],
)
def test_a_model_that_gives_no_environment_says_why(text, message):
    with pytest.raises(hesc.HescError, match=message):
        hesc.parse(text).make_env()


def test_checking_a_block_loads_neither_torch_nor_gymnasium():
    code = (
        f"import sys, hesc; hesc.parse({STORE!r}).check(); print({{'torch', 'gymnasium'}} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setattr(agents, "find_spec", lambda name: None)
    with pytest.raises(hesc.HescError, match=r"hesc\[rl\]"):
        hesc.parse(SHOP).make_env()


def test_the_compiled_module_keeps_its_parameters(tmp_path):
    (tmp_path / "shop.hes").write_text(SHOP)
    (tmp_path / "shop_env.py").write_text(env_source(tmp_path / "shop.hes", {"demand": Written("2 * 4")}))
    env = runpy.run_path(str(tmp_path / "shop_env.py"))["make_env"]()
    env.reset(seed=0)
    assert env.evaluate([0])["objective"] == pytest.approx(32)
