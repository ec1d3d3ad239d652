import pytest
import serial

from tests.emulators.bus import Bus
from tests.emulators.serial_models import WiredSerial


@pytest.fixture
def bus(tmp_path, monkeypatch):
    return Bus(tmp_path / "machine").install(monkeypatch.setattr)


@pytest.fixture
def wire(tmp_path, monkeypatch, bus):
    """Plugs in a serial model. An empty bus stands in for this machine's."""
    monkeypatch.setattr(serial, "Serial", WiredSerial)
    ports = []

    def plug(model, *arguments):
        ports.append(model(tmp_path / f"port{len(ports)}", *arguments).plug())
        return ports[-1]

    yield plug
    for port in ports:
        port.unplug()
