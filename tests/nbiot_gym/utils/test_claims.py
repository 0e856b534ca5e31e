import errno
import os

import pytest

from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.claims import writing_file, writing_folder

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("name", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
@pytest.mark.parametrize("claim", [writing_folder, lambda path: writing_file(path, overwrite=False)])
def test_a_file_system_without_flock_is_named_as_the_cause(claim, name, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, name), os.strerror(getattr(errno, name)))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(InputError, match=r"has no locks \(flock\).*local disk"), claim(tmp_path / "new/out"):
        pass
    assert list(tmp_path.iterdir()) == []
