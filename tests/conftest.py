import signal
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell starts a background job deaf to it, and the tests of Ctrl-C would then wait in vain."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and raw public files, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that needs Ipopt skips without it. `make test` imports it first, and so still requires it."""
    try:
        return (yield)
    except Exception as error:
        cause = error
        while cause is not None and not (isinstance(cause, ModuleNotFoundError) and cause.name == "cyipopt"):
            cause = cause.__cause__ or cause.__context__
        if cause is not None and find_spec("cyipopt") is None:
            pytest.skip("needs Ipopt")
        raise
