import json
import threading

import numpy as np
import pytest

from bldaemon.common.choices import Choices
from bldaemon.entropy.sp800_90b import assess
from bldaemon.errors import BldaemonError
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source
from bldaemon.standards import restart, restarting
from bldaemon.standards.restart import SIDE
from tests import moving
from tests.emulators.serial_models import ResettingBoard
from tests.framing import framed
from tests.support import biased_bits, bldaemon


def run(rows, initial):
    values = rows.ravel()
    return restart.run(values, 1, assess(values, 1), initial, lambda *_: None)


def test_a_good_source_is_awarded_no_more_than_its_initial_estimate():
    result = run(biased_bits(SIDE**2), 0.3)
    assert result.passed and result.min_entropy == 0.3 < min(result.rows, result.columns)


def test_xored_rings_that_start_from_one_phase_fail():
    rings, rng = moving.rings(8, 1e-6, phase=0.25), np.random.default_rng(1)
    result = run(np.array([rings(rng, np.arange(SIDE)) for _ in range(SIDE)]), 0.77)
    assert not result.passed and result.most_in_a_column > result.cutoff > result.most_in_a_row


def test_restarts_that_resemble_the_one_before_fail_by_their_columns():
    changes = biased_bits(SIDE**2, 0.2).reshape(SIDE, SIDE)
    changes[0] = biased_bits(SIDE, 0.5, seed=2)
    result = run(np.bitwise_xor.accumulate(changes), 0.7)
    assert result.sane and not result.passed and result.columns < 0.35 < result.rows


@pytest.mark.parametrize("initial", [0.4, 1, 1.7, 3.3])
def test_the_cutoff_is_what_a_simulation_finds(monkeypatch, initial):
    monkeypatch.setattr(restart, "_ALPHA", 0.005)
    chances = [2**-initial] * int(2**initial)
    rows = np.random.default_rng(1).multinomial(SIDE, [*chances, 1 - sum(chances)], 100_000)
    assert restart.cutoff(initial) == pytest.approx(np.quantile(rows.max(1), 0.995), abs=1)


def collect(spec, rows, pause=0, **choices):
    source = parse_source(spec)
    plan = Plan.for_calibration(Choices(**choices), source)
    return restarting.collect(source, plan, pause, lambda *_: None, rows).values.reshape(rows, SIDE)


def test_a_program_that_repeats_itself_is_seen_to(tmp_path):
    values = np.random.default_rng(1).integers(-50, 50, SIDE + 2)
    (tmp_path / "run").write_text("".join(f"{each}\n" for each in values))
    rows = collect(f"exec:cat {tmp_path}/run", 3, format="decimal", skip=2).astype(int)
    assert (rows - rows[0, 0] + values[2] == values[2:]).all()


@pytest.mark.parametrize(("command", "words"), [("echo a", "never gave"), ("false", "status 1")])
def test_a_program_that_gives_too_little_is_named(command, words):
    with pytest.raises(BldaemonError, match=words):
        collect(f"exec:{command}", 1, format="bytes")


def test_a_board_is_opened_anew_for_each_row(tmp_path):
    runs = np.random.default_rng(1).integers(256, size=(3, SIDE + 200), dtype=np.uint8)
    board = ResettingBoard(tmp_path / "port", [each.tobytes() for each in runs])
    threading.Thread(target=board.run, daemon=True).start()
    rows = collect(f"serial:{board.link}", 3, pause=0.1, format="bytes")
    assert np.array_equal(rows, runs[:, :SIDE])


@pytest.mark.parametrize("fault", ["exit 1", "sed '500{N;s/\\n//}' run", "head -999 run"])
def test_one_bad_run_is_taken_again(tmp_path, monkeypatch, fault):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(1).integers(300, 700, SIDE + 9)
    np.savetxt("run", values, "%d")
    script = f"echo >>runs; if [ $(wc -l <runs) = 2 ]; then {fault}; else cat run; fi"
    (tmp_path / "script").write_text(script)
    assert (collect("exec:sh script", 3, format="decimal") == values[:SIDE]).all()


def test_frames_that_come_again_at_each_restart_stay_in_their_rows(tmp_path):
    runs = np.random.default_rng(1).integers(256, size=(3, SIDE + 280))
    runs[:, :128] = runs[0, :128]
    board = ResettingBoard(tmp_path / "port", [framed(each, width=8) for each in runs])
    threading.Thread(target=board.run, daemon=True).start()
    assert np.array_equal(collect(f"serial:{board.link}", 3, pause=0.1), runs[:, :SIDE])


@pytest.mark.slow
def test_a_board_that_stops_short_is_not_called_silent(tmp_path):
    board = ResettingBoard(tmp_path / "port", [bytes(range(200))] * 6, boot_seconds=0.03)
    threading.Thread(target=board.run, daemon=True).start()
    with pytest.raises(BldaemonError, match="never gave 1,000"):
        collect(f"serial:{board.link}", 1, pause=0.03, format="bytes", silence_seconds=0.3)


def test_a_loss_inside_a_row_is_refused():
    values = np.zeros(SIDE**2, np.uint8)
    restart.check(values, [SIDE, 2 * SIDE])
    with pytest.raises(BldaemonError, match="1,500, so the rest lie in the wrong columns"):
        restart.check(values, [SIDE, 1500])


def assessed(values, initial, *flags):
    done = bldaemon(
        "assess", "-", "--format", "bytes", "--restart", initial, "--json", *flags,
        stdin=values.astype("u1").tobytes(), timeout=110,
    )  # fmt: skip
    return json.loads(done.stdout), done.returncode


@pytest.mark.slow
def test_an_award_above_the_estimate_and_a_whitened_stream_are_warned_of():
    results, _ = assessed(np.random.default_rng(1).integers(16, size=SIDE**2), 3.95)
    assert results["non_iid"]["min_entropy"] < results["restart"]["min_entropy"]
    assert "Claim the lesser" in str(results["warnings"]) and "whitened" in str(results["warnings"])


@pytest.mark.slow
def test_on_the_iid_track_rows_and_columns_must_be_iid_and_get_the_commonest_values_estimate():
    bits = biased_bits(SIDE**2, 0.6).reshape(SIDE, SIDE)
    results, code = assessed(bits, 0.75, "--iid")
    commonest = results["non_iid"]["estimates"][0]["literal"]
    assert code == 0 and results["restart"]["min_entropy"] == commonest and not results["warnings"]
    copied = biased_bits(SIDE**2 // 2, 0.1, seed=2).reshape(-1, SIDE) > 0
    bits[1::2][copied] = bits[::2][copied]
    results, code = assessed(bits, 0.7, "--iid")
    assert code == 3 and "columns" in results["restart"]["not_iid"]
