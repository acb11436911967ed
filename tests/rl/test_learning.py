import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from typer.testing import CliRunner

import hesc
from hesc.cli.app import app
from hesc.rl.learning.policy import Policy, read_policy
from hesc.rl.learning.ppo import ActorCritic, advantages
from hesc.rl.learning.presets import PRESETS
from hesc.rl.learning.training import updates
from hesc.rl.playing import play_episode
from tests.rl.models import SHOP, STORE, shop, site

FIXTURE = Path(__file__).parents[1] / "fixtures" / "trader_format_1.pt"
SMALL = replace(PRESETS["quick"]["dispatch"], hidden=(16,), rollout=40, steps=800, actor_rate=0.02)


@pytest.fixture
def store(tmp_path):
    (tmp_path / "store.hes").write_text(STORE)
    return tmp_path / "store.hes"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def trained(env, preset, seed=0):
    *_, policy = updates(env, Policy.untrained(env, preset, seed))
    return policy


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [lambda: site("noise extra = 0.1"), lambda: shop("noise demand = 0.1")])
def test_gymnasium_accepts_the_environments_and_stable_baselines_trains_on_them(model):
    env = model().make_env()
    check_env(env, skip_render_check=True)
    agent = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu")
    before = agent.policy.parameters_to_vector()
    assert not np.allclose(agent.learn(64).policy.parameters_to_vector(), before)


def test_the_density_is_that_of_a_squashed_gaussian():
    network, seen, draws = ActorCritic(3, 2, SMALL), torch.ones(4, 3), torch.linspace(-2, 2, 8).reshape(4, 2)
    normal = torch.distributions.Normal(network.actor(seen), network.log_std.exp())
    squashed = torch.distributions.TransformedDistribution(normal, torch.distributions.TanhTransform())
    assert torch.allclose(
        network.log_probability(seen, draws), squashed.log_prob(draws.tanh()).sum(-1), atol=1e-4
    )


def test_advantages_match_a_hand_calculation():
    rewards, values = np.array([1.0, 2.0]), np.array([3.0, 4.0, 10.0])
    assert advantages(rewards, values, True, 0.5, 0.5) == pytest.approx([0 + 0.25 * -2, -2])
    assert advantages(rewards, values, False, 0.5, 0.5) == pytest.approx([0 + 0.25 * 3, 3])


def test_dispatch_is_learnt():
    env = hesc.parse(STORE).make_env()
    assert abs(play_episode(env, Policy.untrained(env, SMALL, 0), 0)["objective"]) < 0.5
    assert play_episode(env, trained(env, SMALL), 0)["objective"] > 0.85 * 8


def test_imitation_alone_learns_dispatch_and_its_demonstrations_are_then_dropped():
    env = hesc.parse(STORE).make_env()
    policy = trained(env, replace(SMALL, imitation=0.9, steps=400, actor_rate=0.0, final_rate=0.0))
    assert play_episode(env, policy, 0)["objective"] > 0.85 * 8
    assert policy.demonstrations is None


def test_sizing_is_learnt():
    env = shop("steps = 20").make_env()
    preset = replace(PRESETS["quick"]["sizing"], steps=1200)
    before, after = (
        max(play_episode(env, policy, seed)["objective"] for seed in range(4))
        for policy in (Policy.untrained(env, preset, 0), trained(env, preset))
    )
    assert after < 18 * 1.05 and before > 18 * 1.25


@pytest.mark.parametrize("kind", ["dispatch", "sizing"])
def test_the_published_presets_run(kind):
    env = hesc.parse(STORE if kind == "dispatch" else SHOP).make_env()
    assert trained(env, replace(PRESETS["published"][kind], steps=1)).history[0][1] == 1


@pytest.mark.parametrize("imitation", [0, 0.5])
def test_a_resumed_run_goes_on_as_if_never_stopped(tmp_path, imitation):
    preset, model = replace(SMALL, steps=120, imitation=imitation), hesc.parse(STORE)
    env = model.make_env()
    next(updates(env, Policy.untrained(env, preset, 5))).save(tmp_path / "part.pt")
    *_, resumed = updates(model.make_env(), read_policy(tmp_path / "part.pt"))
    assert np.allclose(resumed.history, trained(env, preset, 5).history)
    assert not np.allclose(resumed.history, trained(env, preset, 6).history)


def test_train_resume_and_play(store):
    path = store.with_suffix(".pt")
    assert "wrote" in command("train", store, "-o", path, "--steps", 1).stdout
    first = read_policy(path).steps
    with pytest.raises(hesc.HescError, match="--resume or --overwrite"):
        command("train", store, "-o", path)
    command("train", store, "-o", path, "--resume", "--steps", first + 1)
    assert read_policy(path).steps == 2 * first
    assert "1 of 1 episodes kept every constraint" in command("play", store, path).stdout


def test_a_checkpoint_of_format_1_plays_on_new_data(store):
    shown = command("play", store, FIXTURE, "--set", "price=[2, 4, 1, 7]", "--compare", "--json")
    (episode,) = json.loads(shown.stdout)["episodes"]
    assert episode["optimum"] == episode["rolling_horizon"] == pytest.approx(8)
    assert 7 < episode["objective"] <= 8 + 1e-6


def test_a_checkpoint_is_refused_by_a_model_that_it_does_not_fit(store):
    store.write_text(STORE.replace("action bought", "observe cost = price\naction bought"))
    with pytest.raises(hesc.HescError, match="`cost` is in the model's observations"):
        command("play", store, FIXTURE)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "cannot read"),
        (lambda path: path.write_bytes(FIXTURE.read_bytes()[:999]), "damaged"),
        (lambda path: torch.save(torch.load(FIXTURE) | {"agent": Path()}, path), "damaged"),
        (lambda path: torch.save(torch.load(FIXTURE) | {"version": 3}, path), "format 3"),
    ],
)
def test_a_file_that_is_no_checkpoint_is_refused(tmp_path, write, message):
    write(tmp_path / "policy.pt")
    with pytest.raises(hesc.HescError, match=message):
        read_policy(tmp_path / "policy.pt")
