"""Kill a real scan process at seeded moments, and resume it unattended.

    python -m benchmarks.kills [--kills 200] [--first-seed 0]

The stage has 0.5° of play and no read-back. Odd seeds scan in progressive order, and every fourth
kills the resumed scan too. The whole process group is killed where there is such a thing.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field

from acquisition.storage import read_scan, read_summary
from benchmarks.rig import Rig, announced, wait_until

VIEWS = 12
SPEED = 200
# About one view's time at that speed.
VIEW_S = 0.05


@dataclass
class Outcome:
    dark_s: list[float] = field(default_factory=list)
    killed_lit: int = 0
    killed_in_move: int = 0
    lost: int = 0
    doubled_or_missing: int = 0
    angle_error_deg: float = 0.0
    refusal: str = ""


def trial(seed, folder):
    chance, outcome = random.Random(seed), Outcome()
    settings = {
        "scan.views": VIEWS,
        "scan.order": "progressive" if seed % 2 else "sequential",
        "simulation.backlash_deg": 0.5,
        "simulation.seed": seed,
        "reconstruction.online": False,
    }
    with Rig(folder, SPEED, settings) as rig:
        kept = _kill(rig, chance, outcome, "--yes")
        if seed % 4 == 0:
            kept = _kill(rig, chance, outcome, "--yes", "--resume")
        resumed = rig.start_scan("--yes", "--resume")
        errors = resumed.communicate()[1]
        outcome.refusal = errors if resumed.returncode else ""
        records = read_scan(rig.output).records
        outcome.lost += len(kept - {record.samples.tobytes() for record in records})
        angles = sorted(record.angle_deg for record in records)
        outcome.doubled_or_missing = int(angles != [360 * view / VIEWS for view in range(VIEWS)])
        outcome.angle_error_deg = rig.worst_angle_error()
    return outcome


def _kill(rig, chance, outcome, *arguments):
    """Returns the samples of the records that survived."""
    commands, acquired = len(rig.bench.commands("laser")), rig.acquired
    process = rig.start_scan(*arguments)
    # Up to the closing repeat; in a resumed scan, mostly while it looks for the stage.
    target = acquired + chance.randint(0, 8 if "--resume" in arguments else VIEWS + 1)
    wait_until(
        lambda: (
            process.poll() is not None
            or ("SH 1" in rig.bench.commands("laser")[commands:] and rig.acquired >= target)
        )
    )
    time.sleep(chance.uniform(0, VIEW_S))
    outcome.killed_lit += rig.bench.laser_emitting
    killed_at = time.monotonic()
    if sys.platform == "win32":
        process.kill()
    elif process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    wait_until(lambda: not rig.bench.laser_emitting)
    outcome.dark_s.append(time.monotonic() - killed_at)
    records = read_scan(rig.output).records
    outcome.lost += max(announced(process.communicate()[0]) - len(records), 0)
    stage = read_summary(rig.output).notes.get("stage", {})
    outcome.killed_in_move += len(stage.get("positions_deg", [])) > 1
    return {record.samples.tobytes() for record in records}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    outcomes = []
    # Ctrl-C ends the run early, with the figures so far.
    with suppress(KeyboardInterrupt):
        while sum(len(each.dark_s) for each in outcomes) < options.kills:
            seed = options.first_seed + len(outcomes)
            with tempfile.TemporaryDirectory() as folder:
                outcomes.append(outcome := trial(seed, folder))
            if outcome.refusal or outcome.lost or outcome.angle_error_deg > 0.005:
                print(f"seed {seed}: {outcome}", flush=True)
    return _report(outcomes)


def _report(outcomes):
    def total(name):
        return sum(getattr(each, name) for each in outcomes)

    dark_s = sorted(seconds for each in outcomes for seconds in each.dark_s)
    worst_deg = max(each.angle_error_deg for each in outcomes)
    refused = sum(bool(each.refusal) for each in outcomes)
    print(
        f"{len(dark_s)} kills in {len(outcomes)} scans: {total('killed_lit')} with the laser lit,"
    )
    print(f"  {total('killed_in_move')} with the stage's position left in doubt")
    print(
        f"laser dark after: median {dark_s[len(dark_s) // 2]:.3f} s, worst {dark_s[-1]:.3f} s (2 s)"
    )
    print(f"announced records lost: {total('lost')} (0)")
    print(f"scans with a record doubled or missing: {total('doubled_or_missing')} (0)")
    print(f"resumes that needed the operator: {refused} (0)")
    print(f"worst angle error: {worst_deg:.4f}° (0.005°, one step)")
    failed = dark_s[-1] > 2 or worst_deg > 0.005 or total("lost") or total("doubled_or_missing")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
