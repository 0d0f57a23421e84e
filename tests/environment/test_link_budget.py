"""Link budgets against values worked by hand."""

import numpy as np
import pytest

from eh_noma_gym import link_budget


def test_the_terms_of_a_budget():
    np.testing.assert_allclose(link_budget.path_loss_db(np.array([100.0, 1000.0])), [90.5, 128.1])
    assert link_budget.path_loss_db(100, exponent=2, at_1m_db=30) == pytest.approx(70)
    assert link_budget.noise_power_dbm(1e6) == pytest.approx(-114)
    assert link_budget.noise_power_dbm(1e7, -170, 9) == pytest.approx(-91)
    assert link_budget.gain_at_1w_db(128.1, -114) == pytest.approx(15.9)
