import os

import pytest
from hypothesis import settings

# Tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# Seeded, and without a deadline, since the first call of a kernel compiles it.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def compile_in_silence(monkeypatch):
    """What a test reads on standard error must not depend on what is cached."""
    monkeypatch.setattr("eh_noma_gym.kernels.compiler._SILENT_S", 1e6)
