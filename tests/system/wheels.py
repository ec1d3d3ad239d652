"""Installs the wheels in dist/ by the commands of docs/install.md, and runs the main job from each.

usage: python -m tests.system.wheels [pipx] [x86_64] [aarch64]

It needs pipx and qemu-user, and changes nothing outside a temporary directory.
"""

import json
import os
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

from scripts.wheels import DEBIAN_NAMES, Failure, unpack_debs
from tests.pages import blocks, each_block
from tests.support import ROOT
from tests.system.packages import calibrates, gives_the_released_bytes, run, service_runs_from

PAGE = (ROOT / "docs/install.md").read_text()
SYSTEM_PYTHON = "/usr/bin/python3"
PROFILE = ROOT / "tests/released/0895b93/profile-markov.yaml"
# The CPU paths that the C core finds, and some of its floating-point results to the last bit.
PROBE = """
import json
from bldaemon._native.binding import HASH_PATHS, PATHS, lib
floats = [lib.bl_expected_draws(n / 100) for n in range(1, 100)]
floats += [lib.bl_dependence_evidence(1000 + n, 1234 + 7 * n, 2900) for n in range(100)]
floats += [lib.bl_drift_evidence(1000 + n, 4183, 0.7) for n in range(100)]
print(json.dumps({"paths": list(PATHS), "hashes": list(HASH_PATHS), "floats": floats}))
"""


def probe(*python, cwd):
    return json.loads(run(*python, "-c", PROBE, cwd=cwd))


def follow(commands, work):
    """Run commands with `work` for the root and the home, and no compiler on the path."""
    commands = re.sub(r"/opt/|/usr/local/", lambda found: f"{work}{found[0]}", commands)
    commands = commands.replace("service install", f"service install --root {work}/root")
    # There is no need of root, and apt's packages are this trial's own prerequisites.
    sudo = 'sudo() { [ "$1" = apt ] || "$@"; }\n'
    with tempfile.TemporaryDirectory(dir=work) as links:
        for program in ("bash", "env", "pipx", "realpath", "uname"):
            Path(links, program).symlink_to(shutil.which(program))
        path = f"{work}/usr/local/bin:{links}"
        # These would lead pipx out of `work`.
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PIPX_", "XDG_", "ZDOT"))}
        settings = {"HOME": str(work), "PATH": path, "PIP_ONLY_BINARY": ":all:"}
        # Compiling every module of SciPy would take minutes under emulation.
        settings["PIP_COMPILE"] = "false"
        run("/bin/sh", "-ec", sudo + commands, cwd=work, env=kept | settings)


def with_pipx(work):
    follow(blocks(PAGE, "With pipx"), work)
    gives_the_released_bytes(work / ".local/bin/bldaemon", cwd=work)
    service_runs_from(work / "opt/pipx/venvs/bldaemon/bin", work / "root")


def emulated_python(sysroot):
    """Debian's arm64 Python behind a script, which it takes for itself when it starts another."""
    unpack_debs("aarch64", ["python3-venv", "libstdc++6"], sysroot)
    if not (sysroot / "lib").exists():
        (sysroot / "lib").symlink_to("usr/lib")
    script = (sysroot / "usr/bin/python3").resolve()
    program = script.rename(script.with_name("python-arm64"))
    qemu = shutil.which("qemu-aarch64")
    script.write_text(f'#!/bin/sh\nexec {qemu} -L {sysroot} -0 "$0" {program} "$@"\n')
    script.chmod(0o755)
    return sysroot / "usr/bin/python3"


def offline(machine, work):
    python = SYSTEM_PYTHON if machine == "x86_64" else emulated_python(work / "arm64")
    version = re.search(r"3\.\d+", run(python, "--version", cwd=work))[0]
    download, install = each_block(PAGE, "Offline")
    download = re.sub(r"^arch=.*", f"arch={machine} python={version}", download)
    follow(download.replace("python3 -m pip", f"{sys.executable} -m pip"), work)
    follow(install.replace("python3 -m venv", f"{python} -m venv"), work)

    programs = work / "opt/bldaemon/bin"
    service_runs_from(programs, work / "root")
    gives_the_released_bytes(programs / "bldaemon", cwd=work)
    calibrates(programs / "bldaemon", cwd=work)
    found, from_source = probe(programs / "python", cwd=work), probe(sys.executable, cwd=ROOT)
    if machine == "aarch64":
        from_source |= {"paths": ["portable", "neon"], "hashes": ["portable", "carryless"]}
    for part, expected in from_source.items():
        assert found[part] == expected, f"the wheel's {part} are not those of a build from source"
    if machine == "x86_64":
        # This is the oldest CPU that NumPy runs on. It has no AVX, BMI or carry-less multiply.
        # A choice of OpenBLAS kernels that was made for the host would not run on it.
        old = ("qemu-x86_64", "-cpu", "Nehalem", "-U", "OPENBLAS_CORETYPE", programs / "python")
        found = probe(*old, cwd=work)
        assert found["paths"] == found["hashes"] == ["portable"]
        gives_the_released_bytes(*old, "-m", "bldaemon", cwd=work)


def main(steps):
    if not set(steps) <= {"pipx", *DEBIAN_NAMES}:
        sys.exit(__doc__)
    if not all(any(ROOT.glob(f"dist/bldaemon-*_{machine}.whl")) for machine in DEBIAN_NAMES):
        sys.exit("dist/ lacks a wheel. Run: make wheels")
    if not all(map(shutil.which, ("pipx", "qemu-aarch64", "qemu-x86_64"))):
        sys.exit("First: sudo apt install pipx qemu-user")
    for step in steps:
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as directory:
            work = Path(directory)
            shutil.copytree(ROOT / "dist", work / "dist")
            shutil.copy(PROFILE, work / "profile.yaml")
            if step == "pipx":
                with_pipx(work)
            else:
                offline(step, work)
        print(f"{step}: ok, in {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:] or ["pipx", *DEBIAN_NAMES])
    except Failure as error:
        sys.exit(str(error))
