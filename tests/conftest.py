from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(20011016)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's measurements, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published measurements in ../shared/data are not here")
    return folder
