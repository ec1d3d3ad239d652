"""`bldaemon devices`: what is attached, and what to type next."""

import os
import re
from collections.abc import Iterator

import click

from bldaemon.cli.invocation import command_line
from bldaemon.cli.sections import SectionedCommand
from bldaemon.common.quoting import shown
from bldaemon.sources import discovery
from bldaemon.sources.catalog import MODELS, Kind
from bldaemon.sources.discovery import Attached
from bldaemon.sources.links import alsa, libusb, udev
from bldaemon.sources.links.failures import permission_advice
from bldaemon.sources.links.holders import holder


@click.command("devices", cls=SectionedCommand)
def command() -> None:
    """List attached generators, sound cards and the known models. Opens none of them."""
    devices = discovery.attached()
    entries = [list(_entry(device, devices)) for device in devices]
    others = [list(_kernel_entry()), *map(_card_entry, alsa.cards())]
    for heading, *details in filter(None, entries + others):
        click.echo("\n  ".join([heading, *details]) + "\n")
    if not any(entries):
        trial = command_line("calibrate", "sim:bias=0.7")  # whose profile is not worth a file
        click.echo("No known generator or USB serial port is attached.")
        click.echo(f"Plug one in, or try the simulator: {trial}\n")

    click.echo("Known models (tested on emulators, none on hardware):")
    for kind in MODELS:
        click.echo(f"  {kind.usage:<19}{kind.title:<29}{kind.output}")
    click.echo("Any other: serial:PATH[,baud=N], usb:VID:PID[,endpoint=N], device:PATH,")
    click.echo("  audio[:CARD] or exec:COMMAND")
    if not libusb.installed():
        names = ", ".join(kind.name for kind in MODELS if kind.transport == "usb")
        click.echo(f"\nFor {names} and usb: {libusb.MISSING}")


def _entry(device: Attached, everything: list[Attached]) -> Iterator[str]:
    kind = next((kind for kind in MODELS if device.usb_id in kind.usb_ids), None)
    vendor, product = device.usb_id
    serial = f", serial {shown(device.serial)}" if device.serial else ""
    place = f"{vendor:04x}:{product:04x} in USB port {shown(device.port)}{serial}"
    if kind and device.is_model(kind):
        yield f"{kind.title} ({place}): {kind.output}"
        paths = device.ttys if kind.transport == "serial" else (device.node,)
        if paths:
            yield from _obstacles(paths[0], os.R_OK | os.W_OK)
            if kind.transport == "usb":
                holders = map(holder, device.driver_nodes())
                yield from (f"In use by {who}." for who in holders if who)
            yield f"Next: {_calibrate(_name(kind, device, everything))}"
        else:
            yield "It has no serial port. Load the driver: sudo modprobe cdc_acm"
    elif kind or device.ttys:
        yield f"{shown(device.product or 'A serial adapter')} ({place}): not a known generator"
        for tty in device.ttys:
            yield from _obstacles(tty, os.R_OK | os.W_OK)
            source = f"serial:{tty},baud=115200"
            yield f"If it is one: {_calibrate(source)}"
        if kind:
            source = f"{kind.name}:{device.port}"
            yield f"Only if it is a relabelled {kind.title}: {_calibrate(source)}"


def _kernel_entry() -> Iterator[str]:
    try:
        current = (discovery.ROOT / "sys/class/misc/hw_random/rng_current").read_text().strip()
    except OSError:
        return
    if current not in ("", "none"):
        path = str(discovery.ROOT / "dev/hwrng")
        yield f"The kernel's generator ({shown(current)}): probably whitened"
        yield from _obstacles(path, os.R_OK)
        yield f"Next: {_calibrate(f'device:{path}')} --format packed"


def _card_entry(card: alsa.Card) -> list[str]:
    return [
        f"Sound card {card.number} ({shown(card.title)}): the noise of its input",
        *_obstacles(card.node, os.R_OK | os.W_OK),
        *([] if alsa.library() else [f"First: {alsa.NO_LIBRARY}"]),
        f"Next: {_calibrate(f'audio:{card.name}')}",
    ]


def _name(kind: Kind, device: Attached, everything: list[Attached]) -> str:
    """The source that means this device alone, by what best survives a replug."""
    others = [each for each in everything if each.usb_id in kind.usb_ids and each != device]
    if not any(each.is_model(kind) for each in others):
        return kind.name
    unique = all(each.serial != device.serial for each in others)
    if unique and re.fullmatch(r"[\w.-]+", device.serial):  # a comma would start another option
        return f"{kind.name}:serial={device.serial}"
    return f"{kind.name}:{device.ttys[0] if kind.transport == 'serial' else device.port}"


def _obstacles(path: str, access: int) -> Iterator[str]:
    if not os.path.exists(path):
        yield f"{shown(path)} is missing. In a container, pass the device through."
    elif not os.access(path, access):
        yield f"No permission for {shown(path)}. {permission_advice(path)}"
    if who := holder(path):
        yield f"In use by {who}."
    yield from udev.starting(path)


def _calibrate(source: str) -> str:
    """That command ends by printing the one that makes a key."""
    return command_line("calibrate", source, "--write-profile", "profile.yaml")
