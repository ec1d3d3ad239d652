"""The config of a new installation. One that exists is never changed."""

import re
from pathlib import Path

import yaml

from bldaemon.cli.installation import DATA, write
from bldaemon.daemon.setup import Setup, load_setup
from bldaemon.documents.profile import read_profile_text
from bldaemon.documents.yaml_file import read_config_text
from bldaemon.errors import BldaemonError, InputError


def install_config(
    target: Path, entry: dict[str, str], given: str | None, feed_kernel: bool
) -> tuple[str, Setup]:
    """Write the config for one source, or copy the `given` one.

    Returns what was done, and what the service will run. `feed_kernel` says that the service's
    unit asks for the feed, whatever the config says.
    """
    if not entry and given is None:
        if not target.exists():
            raise InputError(
                "name the device with --source (to make: SOURCE=...), or give a --config. "
                "`bldaemon devices` lists what is attached."
            )
        return f"kept {target}", load_setup(str(target), feed_kernel=feed_kernel)
    if target.exists():
        raise InputError(
            f"{target} exists, and is left as it is. Edit it, or move it away. To upgrade and "
            "keep it, name no source, profile or config."
        )
    copies = {}
    if "profile" in entry:
        copies[target.with_name("profile.yaml")] = read_profile_text(entry["profile"])
        entry = entry | {"profile": "profile.yaml"}
    copies[target] = read_config_text(given) if given else _config_for(entry, feed=False)
    for path in copies:
        if path.exists() and not (path.is_file() and path.read_bytes() == copies[path]):
            raise InputError(f"{path} exists, and is left as it is. Move it away first.")
    new = [path for path in copies if not path.exists()]
    try:
        for path in new:
            write(path, copies[path])
        # A new config gets the feed too, once its source is known to be no simulator.
        setup = load_setup(str(target), feed_kernel=feed_kernel or bool(entry))
        if entry and not setup.simulated:
            write(target, _config_for(entry, feed=True))
    except BldaemonError:
        for path in new:
            path.unlink(missing_ok=True)
        raise
    return f"wrote {target}", setup


def _config_for(entry: dict[str, str], feed: bool) -> bytes:
    """The example, with this source in place of its own, and perhaps with the kernel's feed on."""
    text = (DATA / "config.example.yaml").read_text()
    if feed:
        text = re.sub(r"(?m)^# kernel:\n# (.*\n)#   ", r"kernel:\n\1  # ", text, count=1)
    listed = yaml.safe_dump([entry], sort_keys=False, width=2**16)
    source = "".join(f"  {line}\n" for line in listed.splitlines())
    return re.sub(r"(?m)^  - source:.*\n    format:.*\n", lambda _: source, text, count=1).encode()
