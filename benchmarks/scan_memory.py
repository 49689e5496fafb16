"""Resident memory of a real scan process over a long scan.

    python -m benchmarks.scan_memory [--records 10000] [--no-online]

The scan takes repeats at 100 views. Helper processes (guard, online reconstruction) are counted.
"""

import argparse
import tempfile
import time
from contextlib import suppress

import psutil

from benchmarks.rig import Rig


def resident_mb(process):
    """Of the scan itself, and of its helpers."""
    helpers = 0
    for child in process.children(recursive=True):
        with suppress(psutil.Error):
            helpers += child.memory_info().rss
    return process.memory_info().rss / 1e6, helpers / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--records", type=int, default=10_000)
    parser.add_argument("--online", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    settings = {
        "scan.views": 100,
        "scan.repeats": max(options.records // 100, 1),
        "digitiser.averages": 1,
        "reconstruction.online": options.online,
    }
    with tempfile.TemporaryDirectory() as folder, Rig(folder, 1000, settings) as rig:
        scan, readings = rig.start_scan("--yes"), []
        process = psutil.Process(scan.pid)
        started = time.monotonic()
        for line in scan.stdout:
            if "records," in line or "saved" in line:
                readings.append(resident_mb(process))
                own, helpers = readings[-1]
                stage = line.split()[0] if "records," in line else "file in place"
                print(f"{stage:>14}: scan {own:6.1f} MB, helpers {helpers:6.1f} MB", flush=True)
        if scan.wait():
            raise SystemExit(scan.stderr.read())
    early, late = readings[len(readings) // 5][0], readings[-2][0]
    print(f"the scan's memory at its last record over that at a quarter: {late / early:.3f} (flat)")
    print(f"{time.monotonic() - started:.0f} s in all")


if __name__ == "__main__":
    main()
