"""What several test modules need."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "honeyjar_env"]


def close(actual, expected, tolerance=1e-9):
    wanted = dict(expected)
    assert {key: actual[key] for key in wanted} == pytest.approx(wanted, abs=tolerance, nan_ok=True)


def race(env, *seats):
    """Plays one episode of a parallel env in which these seats run. Returns its last step."""
    env.reset()
    while env.agents:
        result = env.step({a: int(seat in seats) for seat, a in enumerate(env.possible_agents)})
    return result


class Spy:
    """Hears every race of a match, beside any monitor."""

    def __init__(self, env):
        self.races = []
        env.unwrapped.match.listeners.append(self)

    def record(self, arrivals):
        self.races.append(set(arrivals))

    def clear(self):
        self.races.clear()


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def run_with_ray(script, home):
    """Runs a script with only loopback to talk to. Ray would otherwise probe for a cloud."""
    isolate = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    isolate += ["--map-root-user"] * (sys.platform == "linux" and os.geteuid() != 0)
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("Ray tests need unshare and ip")
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        pytest.skip("Ray tests need permission to make a network namespace")
    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\nprovider: {type: local}\n")
    settings = {
        "HOME": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "PYTHONPATH": str(ROOT / "tests"),
    }
    settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # keeps node addresses at 127.0.0.1
    # In a shared folder, Ray would find the cluster of another test. Its sockets need a short path.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        done = subprocess.run(
            [*isolate, "sh", "-c", 'ip link set lo up && "$@"', "sh", sys.executable, str(script)],
            env=os.environ | settings | {"RAY_TMPDIR": folder},
            capture_output=True,
            text=True,
            timeout=280,
        )
    assert done.returncode == 0, done.stderr[-6000:]
    return done.stdout


def in_browser(page):
    """The page as headless Chromium shows it: its tags, its text, and a screenshot."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs chromium on the PATH")
    page = Path(page).absolute()
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync window-size=1000,2400 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shot, profile = Path("shot.png").absolute(), Path("profile").absolute()
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={profile}"]
    command += [f"--screenshot={shot}", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    return Page(done.stdout), shot


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
