"""Ways to run `fit` on an array."""

import numpy as np
import pytest

from lut_hw.spec import load_spec


@pytest.fixture
def real_tables():
    """Ask for this to have `fit` design its table, which takes far longer than all else."""


@pytest.fixture(autouse=True)
def exact_estimator_stands_in(request, monkeypatch):
    if "real_tables" not in request.fixturenames:
        monkeypatch.setattr("lut_hw.proposal.propose.with_table_gain", lambda same, *_: same)


@pytest.fixture
def fit(cli, tmp_path):
    def run(codes, bits, *flags):
        np.save(tmp_path / "in.npy", codes)
        return cli("fit", "in.npy", "--bits", bits, "-o", "fitted.toml", "--json", *flags)

    return run


@pytest.fixture
def fitted(fit, tmp_path):
    def run(codes, bits, *flags):
        result = fit(codes, bits, *flags)
        assert result.status == 0, result.err
        return load_spec(tmp_path / "fitted.toml")

    return run
