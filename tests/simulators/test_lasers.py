import pytest

SPITLIGHT = {"driver": "innolas-spitlight", "wavelength_nm": 700}
EKSPLA = {"driver": "ekspla-nt", "wavelength_nm": 700}


def awaited(wire, prefix):
    while not (line := wire.line()).startswith(prefix):
        pass
    return line


def test_surelite_fires_only_with_lamps_and_shutter(serve, connect, until):
    _, bench = serve()
    laser = connect(bench, "laser", "\r")
    assert (laser.ask("SE"), laser.ask("SC")) == ("00", "000000000")
    laser.send("ST 1", "sh 1", "SH1", "SH 01")
    until(lambda: int(laser.ask("SC")) > 0)
    assert not bench.laser_emitting and bench.pulses == 0
    laser.send("SH 1")
    until(lambda: bench.pulses > 0)
    laser.send("SH 0")
    assert not bench.laser_emitting


def test_surelite_single_shots_and_pulse_division(serve, connect, until):
    _, bench = serve()
    laser = connect(bench, "laser", "\r")
    laser.send("PD 000", "ST 1", "SH 1", "SS")
    until(lambda: int(laser.ask("SC")) > 100)
    assert bench.pulses == 1 and not bench.laser_emitting
    laser.send("PD 050")
    until(lambda: bench.pulses > 20)
    laser.send("ST 0")
    assert bench.pulses - 2 <= int(laser.ask("SC")) / 50


def test_surelite_may_echo(serve, connect):
    _, bench = serve(simulation={"laser_echo": True})
    laser = connect(bench, "laser", "\r")
    laser.send("SH 0", "SE")
    assert laser.take(11) == b"SH 0\rSE\r00\r"


@pytest.mark.parametrize("first_client_dies", [True, False])
def test_a_second_client_can_darken_an_abandoned_laser(serve, connect, first_client_dies):
    _, bench = serve()
    first = connect(bench, "laser", "\r")
    first.send("ST 1", "SH 1")
    if first_client_dies:
        first.socket.close()
    assert bench.laser_emitting
    guard = connect(bench, "laser", "\r")
    guard.send("SH 0")
    guard.socket.close()
    assert not bench.laser_emitting


def test_an_open_interlock_stops_the_laser_until_it_is_restarted(serve, connect):
    _, bench = serve()
    laser = connect(bench, "laser", "\r")
    laser.send("ST 1", "SH 1")
    bench.inject("open_interlock")
    laser.send("ST 1", "SH 1")
    assert laser.ask("SE") == "06" and not bench.laser_emitting
    bench.clear()
    assert laser.ask("SE") == "00" and not bench.laser_emitting
    laser.send("ST 1", "SH 1")
    assert bench.laser_emitting


def test_spitlight_talks_unasked_and_refuses_bad_values(serve, connect):
    _, bench = serve(laser=SPITLIGHT)
    laser = connect(bench, "laser", "\r\n")
    awaited(laser, "WATER_FLOW=")
    for command, reply in [
        ("GET_LASER_STATE", "LASER_STATE=READY.PcOnShutterOff"),
        ("GET_MAX_OPO_WAVELENGTH=", "MAX_OPO_WAVELENGTH=2500"),
        ("SET_WAVELENGTH=3000", "WARNING=VALUE_OUT_OF_RANGE"),
        ("SET_WAVELENGTH=", "REMOTE_IF_MISSING_PARAMETER"),
        ("SET_SHUTTER_STATE=AJAR", "REMOTE_IF_UNKOWN_PARAMETER"),
        ("SET_WAVELENGTH=850\nFLASHLAMP_ON", "SHOT_COUNTER=0"),
        ("SET_SHUTTER_STATE=OPEN", "SHUTTER_STATE=OPEN"),
    ]:
        laser.send(command)
        assert awaited(laser, reply[:7]) == reply
    assert bench.laser_emitting and bench.status()["wavelength_nm"] == 850
    bench.inject("open_interlock")
    assert awaited(laser, "ERROR") == "ERROR=EXTERNAL_INTERLOCK_OPEN"
    assert not bench.laser_emitting


def test_spitlight_warms_up_after_a_shutdown(serve, connect):
    _, bench = serve(laser=SPITLIGHT)
    laser = connect(bench, "laser", "\r\n")
    laser.send("SHUTDOWN_LASER", "FLASHLAMP_ON", "SET_SHUTTER_STATE=OPEN")
    awaited(laser, "LASER_STATE=OFF.FlowOff")
    assert not bench.laser_emitting
    laser.send("STARTUP_LASER")
    awaited(laser, "LASER_STATE=WARMUP.PfcOk")
    awaited(laser, "LASER_STATE=READY")


def test_ekspla_frames(serve, connect):
    _, bench = serve(laser=EKSPLA)
    laser = connect(bench, "laser", "")
    laser.send("[XX:SAY\\PC]\n")
    assert laser.ask("[NL:SAY\\PC]", "]") == "[PC:READY=0\\NL"
    assert laser.ask("[NL:say\\PC]", "]") == "[PC:What\\NL"
    assert laser.ask("[W0/S9000.0]", "]") == "[MS:Ignored\\NL"
    assert laser.ask("[PG:W0/S760.5\\PC]", "]") == "[PC:DONE\\PG"
    laser.poll("[W0/?]", "[MS:W0/S760.5\\NL", "]")
    laser.send("[NL:START E0/S2\\PC]")
    assert bench.laser_emitting
    bench.inject("open_interlock")
    assert laser.ask("[NL:SAY\\PC]", "]") == "[PC:READY=4096\\NL"


def test_ekspla_keeps_its_old_wavelength_while_tuning(serve, connect):
    _, bench = serve(speed=0.01, laser=EKSPLA)
    laser = connect(bench, "laser", "")
    laser.ask("[W0/S850.0]", "]")
    assert laser.ask("[W0/?]", "]") == "[MS:W0/S700\\NL"
    assert laser.ask("[SAY]", "]") == "[MS:BUSY=0\\NL"
