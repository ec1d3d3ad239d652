"""Builds the committed tree into dist/, as manylinux wheels for x86-64 and aarch64.

It needs Debian, for each architecture's Python headers, but neither root nor a container: zig's
clang links against an old glibc for any target. Its tools are kept in build/wheels.
"""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
TOOLS = ROOT / "build" / "wheels"
PYTHON = TOOLS / "venv" / "bin" / "python"
# The first three write the wheel's bytes. They are pinned, so that one commit gives one wheel.
REQUIREMENTS = (
    "ziglang==0.17.1",
    "setuptools==84.2.1",
    "cffi==2.1.1",
    "build",
    "auditwheel>=6.8",
    "abi3audit",
)
DEBIAN_NAMES = {"x86_64": "amd64", "aarch64": "arm64"}
GLIBC = "2.17"
# Each program that must be there already, and its Debian package.
PROGRAMS = {"git": "git", "apt-get": "apt", "gcc": "gcc", "readelf": "binutils"}


class Failure(Exception):
    """Its message says what went wrong, and what to do next."""


def run(*command: object, advice: str, **options: Any) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", **options)
    if done.returncode:
        last_lines = "\n".join((done.stdout + done.stderr).splitlines()[-30:])
        raise Failure(f"`{shlex.join(words)}` failed:\n{last_lines}\n{advice}")
    return str(done.stdout)


def unpack_debs(machine: str, packages: list[str], root: Path) -> None:
    """Unpack packages and all that they need into `root`, leaving this machine's apt as it is."""
    with tempfile.TemporaryDirectory() as name:
        state = Path(name)
        for folder in ("lists", "archives"):
            (state / folder / "partial").mkdir(parents=True)
        (state / "status").touch()
        settings = {
            "APT::Architecture": DEBIAN_NAMES[machine],
            "APT::Architectures": DEBIAN_NAMES[machine],
            "Dir::State": state,
            "Dir::State::status": state / "status",
            "Dir::Cache": state,
        }
        # The machine's hooks are cleared, since they would act on its own cache and services.
        hooks = ("Pre-Invoke", "Post-Invoke", "Post-Invoke-Success")
        (state / "apt.conf").write_text("".join(f"#clear APT::Update::{h};\n" for h in hooks))
        apt = ["apt-get", "-qq", "-c", state / "apt.conf"]
        apt += [f"-o{key}={value}" for key, value in settings.items()]
        advice = f"Check the network, and that apt's sources carry {DEBIAN_NAMES[machine]}."
        run(*apt, "update", advice=advice)
        run(*apt, "install", "--download-only", "--no-install-recommends", *packages, advice=advice)
        for deb in sorted(state.glob("archives/*.deb")):
            run("dpkg-deb", "-x", deb, root, advice="Check that the disk has room.")


def install_tools() -> None:
    if platform.machine() != "x86_64":
        raise Failure("the wheels of both architectures are built on x86-64. Use such a machine.")
    for program, package in PROGRAMS.items():
        if not shutil.which(program):
            raise Failure(f"{program} is missing. Build on Debian, after: apt install {package}")
    if not (PYTHON.exists() and PYTHON.with_name("pip").exists()):
        advice = "On Debian: sudo apt install python3-venv"
        run(sys.executable, "-m", "venv", "--clear", PYTHON.parents[1], advice=advice)
    advice = f"Check that pip can reach its index, or remove {TOOLS} to start afresh."
    run(PYTHON, "-m", "pip", "install", "--quiet", *REQUIREMENTS, advice=advice)


def git(*arguments: object) -> str:
    advice = "Wheels are built from a commit, so run this in a git clone that you own."
    return run("git", "-C", ROOT, *arguments, advice=advice).strip()


def build(machine: str, tree: Path, sysroot: Path) -> Path:
    """Compile `tree` against the Python headers in `sysroot`, and return the wheel's path."""
    include = sysroot / "usr" / "include"
    (headers,) = include.glob("python3.*")
    # The baseline CPU is named, so that nothing of this one is assumed outside the fast paths.
    target = ["-target", f"{machine}-linux-gnu.{GLIBC}", "-mcpu=baseline"]
    compiler = [str(PYTHON), "-m", "ziglang", "cc", *target]
    # Debian's pyconfig.h includes the architecture's own from `include`. That folder comes last,
    # since the C library's headers there are newer than GLIBC.
    flags = ["-DNDEBUG", "-fwrapv", "-g0", f"-I{headers}", "-idirafter", str(include)]
    linker = [*compiler, "-shared", "-O3", "-s"]
    if machine == "x86_64":
        # __builtin_cpu_supports needs a run-time library. zig's would bring along its own log,
        # exp and memcpy in place of glibc's, which a build from source uses.
        linker.append(run("gcc", "-print-libgcc-file-name", advice="Reinstall gcc.").strip())
    # Nothing else is inherited: a CFLAGS or LDFLAGS meant for this machine must not get in.
    environment = {
        "PATH": os.environ["PATH"],
        "CC": shlex.join(compiler),
        "CFLAGS": shlex.join(flags),
        "LDSHARED": shlex.join(linker),
        "SOURCE_DATE_EPOCH": git("log", "-1", "--format=%ct"),
        "ZIG_GLOBAL_CACHE_DIR": str(TOOLS / "zig"),
        "ZIG_LOCAL_CACHE_DIR": str(TOOLS / "zig"),
    }
    command = [PYTHON, "-m", "build", "--wheel", "--no-isolation"]
    command += [f"-C--build-option=--plat-name={platform_tag(machine)}"]
    run(*command, cwd=tree, env=environment, advice="Mend that error, and commit.")
    (wheel,) = tree.glob("dist/*.whl")
    return wheel


def platform_tag(machine: str) -> str:
    return f"manylinux_{GLIBC.replace('.', '_')}_{machine}"


def traces(wheel: Path, tree: Path, scratch: Path) -> Iterator[str]:
    """Yield each sign of the build machine in a wheel that was built from `tree`."""
    places = {ROOT, scratch, Path.home(), Path(sys.prefix), Path(sys.base_prefix)} - {Path("/")}
    with zipfile.ZipFile(wheel) as archive:
        # The committed text may speak of /root or /usr, and the metadata quotes the README.
        quoted = [(tree / "README.md").read_bytes(), *map(str.encode, archive.namelist())]
        for name in archive.namelist():
            data = archive.read(name)
            if name.endswith(".so"):
                module = archive.extract(name, scratch)
                layout = run("readelf", "-dSW", module, advice="The compiler made a bad module.")
                # Debug information may be compressed, and a search would then miss its paths.
                for found in sorted(set(re.findall(r"RUNPATH|RPATH|\.z?debug_info", layout))):
                    yield f"{name} has {found}"
            elif (tree / name).is_file() and (tree / name).read_bytes() == data:
                continue
            for text in quoted:
                data = data.replace(text, b"")
            yield from (f"{name} names {at}" for at in sorted(places) if os.fsencode(at) in data)


def check(wheel: Path, machine: str, tree: Path, scratch: Path) -> None:
    advice = "The wheel was not kept. Look at the compiler's flags in scripts/wheels.py."
    if found := list(traces(wheel, tree, scratch)):
        raise Failure("\n".join([f"{wheel.name} gives the build machine away:", *found, advice]))
    run(PYTHON, "-m", "abi3audit", "--strict", wheel, advice=advice)
    report = json.loads(run(PYTHON, "-m", "auditwheel", "show", "--json", wheel, advice=advice))
    if report["overall_tag"] != platform_tag(machine):
        raise Failure(f"auditwheel finds {wheel.name} to be {report['overall_tag']}. {advice}")
    with zipfile.ZipFile(wheel) as archive:
        core = archive.extract("bldaemon/_native/_core.abi3.so", scratch)
    if " UND log@GLIBC" not in run("readelf", "--dyn-syms", "-W", core, advice=advice):
        raise Failure(f"{wheel.name} has its own logarithm, in place of glibc's. {advice}")


def main() -> None:
    os.umask(0o022)  # The files' modes go into the wheel.
    install_tools()
    if git("status", "--porcelain", "--untracked-files=no"):
        print("The wheels leave out your changes, since those are not committed.")
    for machine in DEBIAN_NAMES:
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            tree, sysroot = scratch / "tree", scratch / "sysroot"
            git("clone", "--quiet", ROOT, tree)
            unpack_debs(machine, ["libpython3-dev"], sysroot)
            wheel = build(machine, tree, sysroot)
            check(wheel, machine, tree, scratch)
            (ROOT / "dist").mkdir(exist_ok=True)
            # The documented commands find the wheel by a pattern, which must match only one.
            for older in ROOT.glob(f"dist/bldaemon-*-manylinux_*_{machine}.whl"):
                older.unlink()
            shutil.copy(wheel, ROOT / "dist")
            print(f"dist/{wheel.name}: {wheel.stat().st_size:,} bytes")


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"wheels: {error}")
