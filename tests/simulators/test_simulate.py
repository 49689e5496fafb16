import json
import signal
import socket
import subprocess
import sys

import pytest

import pascan
from acquisition.config import load_config
from acquisition.storage import read_scan


def test_the_status_file_follows_the_bench(tmp_path, bench_config, connect, until):
    status = tmp_path / "status.json"
    with pascan.simulate(bench_config, tmp_path / "sim.toml", status=status, speed=5) as bench:
        assert json.loads(status.read_text())["laser_emitting"] is False
        laser = connect(bench, "laser", "\r")
        laser.send("ST 1", "SH 1")
        laser.ask("SE")
        assert json.loads(status.read_text())["laser_emitting"] is True
        connect(bench, "stage", "\r\n").send("@1D00S96P000007D0G")
        until(lambda: json.loads(status.read_text())["angle_deg"] == 10)
        bench.inject("open_interlock")
        assert json.loads(status.read_text()) == bench.status() and laser.ask("SE") == "06"
        with pytest.raises(pascan.PascanError, match="duration_s"):
            bench.inject("stall", duration=1)
    assert not bench.running
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sim.toml", "status.json"]
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", bench.ports["laser"]))


@pytest.mark.parametrize("speed", [0.01, 1e6])
def test_the_written_config_loads_from_anywhere(tmp_path, bench_config, speed):
    (tmp_path / "bench.toml").write_bytes(bench_config.read_bytes())
    (tmp_path / "response.csv").write_text("time_s,amplitude\n0,0\n6e-8,1\n1.2e-7,-1\n1.8e-7,0\n")
    overrides = {"transducer.impulse_response": "response.csv"}
    written = tmp_path / "elsewhere" / "sim.toml"
    for _ in range(2):
        with pascan.simulate(tmp_path / "bench.toml", written, speed=speed, overrides=overrides):
            assert load_config(written).transducer.impulse_response.is_file()


def test_nobody_elses_file_is_overwritten(tmp_path, bench_config):
    mine, free = tmp_path / "mine.toml", tmp_path / "sim.toml"
    mine.write_bytes(bench_config.read_bytes())
    for config, written, status in [
        (mine, mine, None),
        (bench_config, mine, None),
        (bench_config, free, mine),
        (bench_config, free, free),
    ]:
        with pytest.raises(pascan.PascanError, match="overwritten"):
            pascan.simulate(config, written, status=status)
    assert mine.read_bytes() == bench_config.read_bytes() and not free.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_plain_scan_runs_on_the_served_bench(tmp_path, bench_config, until, stop):
    written, status = tmp_path / "sim.toml", tmp_path / "status.json"
    command = [sys.executable, "-m", "pascan", "simulate", bench_config, "--speed", "1000"]
    command += ["--write-config", written, "--status", status, "--set", "scan.views=4"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            until(lambda: written.exists() or server.poll() is not None)
            overrides = {"reconstruction.online": False}
            pascan.scan(written, tmp_path / "scan.h5", yes=True, overrides=overrides)
            truth = json.loads(status.read_text())
        finally:
            server.send_signal(stop)
        assert (server.communicate(timeout=60)[1], server.returncode) == (b"", 0)
    assert truth["acquisitions"] >= 4 and not truth["laser_emitting"]
    assert [r.angle_deg for r in read_scan(tmp_path / "scan.h5").records] == [0, 90, 180, 270]
