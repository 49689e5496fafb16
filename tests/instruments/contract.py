"""What the contract suites share."""

import pytest

import pascan

# A late reply comes in the middle of the next deadline, whatever the machine's load.
TIMEOUT_S = 0.4
REPLY_FAULTS = {
    "late_reply": {"duration_s": 1.5 * TIMEOUT_S},
    "garbled_reply": {},
    "missing_reply": {},
}
each_reply_fault = pytest.mark.parametrize("fault", REPLY_FAULTS)


def spoil(bench, fault, instrument, command=""):
    bench.inject(fault, instrument=instrument, command=command, **REPLY_FAULTS[fault])


def retried(call):
    """As a scan does it: only `ReplyError` earns another try."""
    for _ in range(5):
        try:
            return call()
        except pascan.ReplyError:
            continue
    return call()
