import socket

import pytest
import serial


@pytest.fixture
def line_settings(monkeypatch):
    """How each serial port was opened, since a socket would accept any settings."""
    opened, real = [], serial.serial_for_url

    def spy(*arguments, **options):
        port = real(*arguments, **options)
        flow = [name for name in ("rtscts", "dsrdtr", "xonxoff") if getattr(port, name)]
        frame = f"{port.bytesize}{port.parity}{port.stopbits}"
        opened.append(" ".join([str(port.baudrate), frame, *flow]))
        return port

    monkeypatch.setattr(serial, "serial_for_url", spy)
    return opened


@pytest.fixture
def deaf_port():
    """A loopback port of ours that refuses connections."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
