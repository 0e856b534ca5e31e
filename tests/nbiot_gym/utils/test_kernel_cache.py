"""Each test edits a copy of the package, and starts new processes on it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nbiot_gym

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs limits and a pty")]

CALLEE = "from nbiot_gym.utils.jit import inline\n@inline\ndef tens(): return 10\n"
KERNEL = (
    "from nbiot_gym.utils.jit import kernel\nfrom nbiot_gym.toy_callee import tens\n"
    "@kernel\ndef total(): return tens() + 1\n"
)
RUN = "from nbiot_gym.toy_kernel import total; print(total())"
# As on a disk that is nearly full: numba's small index can be written, and the kernel that it names cannot.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "


@pytest.fixture
def package(tmp_path):
    leave_out = shutil.ignore_patterns("__pycache__", "agents", "experiments", "data")
    copy = shutil.copytree(Path(nbiot_gym.__file__).parent, tmp_path / "nbiot_gym", ignore=leave_out)
    (copy / "toy_callee.py").write_text(CALLEE)
    (copy / "toy_kernel.py").write_text(KERNEL)
    return copy


def start(package, code=RUN, stderr=subprocess.PIPE, **variables):
    usual = {
        "PYTHONPATH": str(package.parent),
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(package.parent / "user"),
    }
    line, environment = [sys.executable, "-B", "-c", code], os.environ | usual | variables
    return subprocess.run(
        line, cwd=package.parent, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True
    )


def edit(file, old, new):
    """With its time kept, as some ways of installing do."""
    before = file.stat()
    file.write_text(file.read_text().replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "total"),
    [("toy_kernel.py", "+ 1", "+ 2", "12\n"), ("toy_callee.py", "10", "20", "21\n")],
)
def test_an_old_kernel_never_runs_after_a_failed_write(package, file, old, new, total):
    assert start(package).stdout == "11\n"
    edit(package / file, old, new)
    failed = start(package, FULL_DISK + RUN)
    assert start(package).stdout == total
    assert failed.stdout == total
    assert "Kernels cannot be cached (File too large)" in failed.stderr
    assert len(list(package.rglob("*.nbc"))) == 1, "the older kernel is left"


@pytest.mark.slow
def test_the_cache_goes_to_the_first_place_that_is_writable(package, tmp_path):
    def places(**variables):
        assert start(package, **variables).stdout == "11\n"
        return {file.relative_to(tmp_path).parts[0] for file in tmp_path.rglob("*.nbc")}

    assert places(NUMBA_CACHE_DIR="asked") == {"asked"}
    (package / "__pycache__").touch()  # a file in a folder's place stops even root from writing there
    assert places() == {"asked", "user"}
    assert "data loaded" in start(package, NUMBA_DEBUG_CACHE="1").stdout
    nowhere = start(package, XDG_CACHE_HOME=str(package / "__pycache__"))
    assert nowhere.stdout == "11\n"
    assert "Set NUMBA_CACHE_DIR" in nowhere.stderr


def test_a_users_own_cache_is_left_where_it_was(package):
    code = RUN + "; import numba; print(numba.config.CACHE_DIR)"
    assert start(package, code, NUMBA_CACHE_DIR="asked").stdout == "11\nasked\n"


@pytest.mark.slow
def test_only_a_terminal_is_told_why_the_first_start_waits(package):
    import pty

    def said(cache, at_terminal):
        reader, writer = pty.openpty() if at_terminal else os.pipe()
        start(package, RUN + "; import sys; print('end', file=sys.stderr)", writer, NUMBA_CACHE_DIR=cache)
        text = os.read(reader, 4096).decode()
        os.close(reader), os.close(writer)
        return text

    assert [said(*how).count("compiles") for how in (("a", True), ("a", True), ("b", False))] == [1, 0, 0]
