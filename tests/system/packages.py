"""Installs the committed tree outside the checkout, and runs the main job from there.

usage: python -m tests.system.packages [wheel] [sdist] [git]
"""

import hashlib
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import ROOT


def run(*command, cwd, text=True, env=None):
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=text)
    assert done.returncode == 0, f"{words}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def released_digests():
    """Each command whose output a release has fixed, with the SHA-256 of that output."""
    fixed = {
        pair
        for path in ROOT.glob("tests/released/*/interface.json")
        for pair in json.loads(path.read_text())["output_sha256"].items()
    }
    assert fixed
    return sorted(fixed)


def gives_the_released_bytes(*bldaemon, cwd):
    for command, digest in released_digests():
        output = run(*bldaemon, *command.split(), cwd=cwd, text=False)
        assert hashlib.sha256(output).hexdigest() == digest, command


def calibrates(*bldaemon, cwd):
    calibrate = ("calibrate", "sim:bias=0.7,rho=0.2,seed=1", "-n", 500_000, "--report", "r.html")
    assert "Verdict: markov" in run(*bldaemon, *calibrate, "--write-profile", "p.yaml", cwd=cwd)


def service_runs_from(programs, root):
    assert str(programs) in (root / "etc/systemd/system/bldaemon.service").read_text()


def check(kind, work):
    run("git", "clone", "--quiet", ROOT, "clone", cwd=work)
    if kind == "git":
        target = f"git+file://{work}/clone"
    else:
        # With no flag, the wheel is built from the source distribution, which tries both.
        run(sys.executable, "-m", "build", *["--sdist"] * (kind == "sdist"), cwd=work / "clone")
        (target,) = (work / "clone/dist").glob("*.whl" if kind == "wheel" else "*.tar.gz")
    run(sys.executable, "-m", "venv", "env", cwd=work)
    programs = work / "env/bin"
    run(programs / "pip", "install", "--quiet", target, cwd=work)

    shown = run(programs / "python", "-m", "bldaemon.cli.demo", cwd=work)
    assert re.search(r"and is 0\.(49|50)", shown), shown
    bldaemon = programs / "bldaemon"
    gives_the_released_bytes(bldaemon, cwd=work)
    calibrates(bldaemon, cwd=work)
    install = ("service", "install", "--source", "infnoise", "--profile", "p.yaml")
    run(bldaemon, *install, "--root", "root", cwd=work)
    service_runs_from(programs, work / "root")
    assert (work / "env/share/man/man1/bldaemon.1").exists()


if __name__ == "__main__":
    for kind in sys.argv[1:] or ["wheel", "sdist", "git"]:
        with tempfile.TemporaryDirectory() as directory:
            check(kind, Path(directory))
        print(f"{kind}: ok")
