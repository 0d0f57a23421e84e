import pytest

from eh_noma_gym.processes.measured import ReadOptions
from eh_noma_gym.traces import clean, read_trace


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given, and return the path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read text as a file, with options."""
    return lambda content, role=None, **options: read_trace(write(content), ReadOptions(**options), role)


@pytest.fixture
def cleaned(read):
    """Read text as a file and clean it up."""
    return lambda content, **options: clean(read(content, **options), ReadOptions(**options))
