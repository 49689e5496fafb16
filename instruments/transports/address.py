"""Which transport a ``port`` setting names."""

import re
import sys
from typing import Literal

Route = Literal["serial", "prologix", "socket", "visa"]

_HOST_AND_PORT = re.compile(r"(?:socket://)?((?:[\w.-]+|\[[0-9a-f:]+\]):(\d{1,5}))", re.IGNORECASE)
_ASRL = re.compile(r"ASRL(.+)::INSTR", re.IGNORECASE)


def route(port: str) -> Route:
    name = port.upper()
    if "::" not in name or _ASRL.fullmatch(name) or _HOST_AND_PORT.fullmatch(name):
        return "serial"
    if name.startswith("PRLGX-"):
        return "prologix"
    return "socket" if name.endswith("::SOCKET") else "visa"


def serial_device(port: str) -> str:
    """pyserial's name for a device, a ``host:port`` or an ASRL resource."""
    if asrl := _ASRL.fullmatch(port):
        port = asrl[1]
        if port.isdecimal():
            return f"COM{port}" if sys.platform == "win32" else f"/dev/ttyS{int(port) - 1}"
    if network := _HOST_AND_PORT.fullmatch(port):
        return f"socket://{network[1]}"
    return port


def check_port(port: str) -> str:
    port = port.strip()
    if not port or not port.isprintable():
        raise ValueError("give a port such as COM3, /dev/ttyUSB0 or socket://HOST:PORT")
    if route(port) != "serial":
        return _check_resource(port)
    device = serial_device(port)
    network = _HOST_AND_PORT.fullmatch(device)
    # pyserial's other URLs write files or search for devices.
    if "://" in device and not (network and 0 < int(network[2]) < 65536):
        raise ValueError("the only form of URL is socket://HOST:PORT, with a port up to 65535")
    return port


def _check_resource(port: str) -> str:
    from pyvisa import rname

    try:
        rname.parse_resource_name(port)
    except (ValueError, IndexError) as error:
        raise ValueError(f"this is no VISA resource name ({error})") from error
    return port
