import errno

import pytest

from eh_noma_gym.support.files import atomic_path, write_text


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), OSError("short write")])
def test_a_failed_write_names_its_file_and_keeps_the_old_one(tmp_path, error):
    path = tmp_path / "results.csv"
    path.write_text("old")
    with pytest.raises(OSError, match=r"results\.csv") as raised, atomic_path(path) as scratch:
        scratch.write_text("half")
        raise error
    assert raised.value.errno == error.errno and str(error.args[-1]) in str(raised.value)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_scratch_file_is_never_the_one_named(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    for name in ("folder.csv", "file/inside.csv"):
        with pytest.raises(OSError, match="cannot write") as raised:
            write_text(tmp_path / name, "text")
        assert raised.value.filename == str(tmp_path / name) and ".partial" not in str(raised.value)
