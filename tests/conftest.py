import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from pulp.apis.coin_api import pulp_cbc_path

from tests.models.made_up import write_data

settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

ROOT = Path(__file__).parent.parent

# PuLP ships CBC, which serves where the machine has none.
os.environ["PATH"] += os.pathsep + str(Path(pulp_cbc_path).parent)


@pytest.fixture(scope="session")
def reference():
    """The folder of reference models, whose data may not be copied into the project."""
    folder = Path(os.environ.get("HESC_REFERENCE", ROOT.parent / "shared" / "reference"))
    if not folder.is_dir():
        reason = f"no reference models at {folder}; set HESC_REFERENCE"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder.resolve()


@pytest.fixture(scope="session")
def pitfalls():
    """Small models on which a plausible reformulation is wrong."""
    return ROOT / "tests" / "cases" / "pitfalls"


@pytest.fixture(scope="session")
def models(tmp_path_factory, pitfalls):
    """Whole planning models on made-up data, for tests that need no published value."""
    folder = tmp_path_factory.mktemp("models")
    for model in (ROOT / "tests" / "models").glob("*.hes"):
        shutil.copy(model, folder)
    shutil.copytree(pitfalls, folder / "pitfalls")
    (folder / "data").mkdir()
    write_data(folder / "data")
    return folder
