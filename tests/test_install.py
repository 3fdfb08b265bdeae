"""The product as a user gets it: installed outside the checkout, and with nothing from it on the path."""

import os
import subprocess
import sys
import sysconfig

import pytest

from tests.commands import ROOT
from tests.servers import Process
from tests.stream.live.harness import Rig, environment


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def wheel(folder):
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """Of a repository that holds the files which the checkout tracks, as they are now."""
    call("git", "init", folder)
    names = call("git", "ls-files", "-z", cwd=ROOT)
    git = ("git", "--git-dir", folder / ".git", "--work-tree", ROOT)
    call(*git, "update-index", "--add", "--remove", "-z", "--stdin", input=names, cwd=ROOT)
    call(*git, "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "test")
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
@pytest.mark.timeout(600)
def test_an_installed_copy_simulates_replays_and_runs(source, kafka, prefix, tmp_path):
    if source is git_url and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    # The libraries are borrowed from this environment, so that no network is needed. Its editable install is not.
    venv = tmp_path / "venv"
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    python, restrike = venv / "bin" / "python", venv / "bin" / "restrike"
    (next(venv.glob("lib/*/site-packages")) / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    call(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        source(tmp_path / "source"),
    )
    options = {"cwd": tmp_path, "env": {key: value for key, value in environment().items() if key != "PYTHONPATH"}}
    assert call(python, "-c", "import stream; print(stream.__file__)", **options).startswith(os.fsencode(venv))

    call(restrike, "simulate", "market", "--method", "stock-leverage", "--crash", "--ticks", 2000, **options)
    expected = call(restrike, "replay", "market", "--report", "report.html", **options).splitlines()
    assert b"restrike_end" in b"".join(expected)
    with Rig(kafka.address, prefix, tmp_path) as rig:
        command = [restrike, "run", *rig.flags, "--clock", "event", "--http", "127.0.0.1:0"]
        with Process(command, tmp_path / "run.log", options["env"]):
            rig.feed(tmp_path / "market")
            rig.expect(expected)
