import os
import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Started in the background, this process ignores Ctrl-C, and its children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("helpers")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def children_end_with_the_test(monkeypatch):
    """Each child leads a process group, which is killed when its block or its test is left."""
    children, start, leave = [], subprocess.Popen.__init__, subprocess.Popen.__exit__

    def end(child):
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()

    def started(child, *arguments, **options):
        start(child, *arguments, **{"start_new_session": True, **options})
        children.append(child)

    def left(child, failure, *rest):
        if failure:  # such as the time limit: do not wait for ever
            end(child)
        return leave(child, failure, *rest)

    monkeypatch.setattr(subprocess.Popen, "__init__", started)
    monkeypatch.setattr(subprocess.Popen, "__exit__", left)
    yield
    for child in children:
        end(child)


@pytest.fixture
def honeyjar(capsys):
    """Runs the command in this process, checks its exit code, and returns what it printed."""
    from honeyjar_env.cli import main

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == code, printed.err
        return printed

    return run
