import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.dfrc import Clutter, InputError, Scene, Target, load_scene, paper_scene
from gnuradio.dfrc.sim import Car, Multirotor, Trees, Walker
from gnuradio.dfrc.sim.scene import Radar
from scenery import plain_bank

EXAMPLES = Path(__file__).parents[2] / "examples" / "scenes"
VERSION_1 = Path(__file__).parent / "data" / "scene-v1.toml"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "scene.toml").write_bytes(text.encode(encoding))
    return load_scene(tmp_path / "scene.toml")


def test_version_1_still_opens():
    scene = load_scene(VERSION_1)
    assert scene == Scene(
        [
            Target(20.5, -0.25, 3, range_rate=0.01, swerling=1, phase_rad=1.5),
            Target(range_m=900, velocity_mps=30, rcs_m2=4),
        ],
        [Clutter(50, 0.1, start_bin=2, stop_bin=40), Clutter(30, band_mps=2, start_m=300, stop_m=1500)],
        sample_rate_hz=1e6,
        carrier_hz=2.4e9,
        pulses=32,
        cpis=3,
        seed=7,
        frozen=True,
        noise=False,
        noise_db=-20,
        leakage_db=40,
        leakage_bin=0.5,
        radar=Radar(2, 10, 12, 5, 1),
    )
    bank = plain_bank()
    assert scene.clutter[1].gates(bank, scene.units(bank)) == range(3, 11)  # 149.9 m a bin
    assert scene.clutter[1].band(scene.units(bank)) == pytest.approx(2 * 2 / 0.12491 * 64e-6, rel=1e-4)


@pytest.mark.parametrize(("name", "frozen"), [("paper", False), ("paper_frozen", True)])
def test_the_examples_hold_the_papers_scene(name, frozen):
    assert load_scene(EXAMPLES / f"{name}.toml") == paper_scene(frozen=frozen, cpis=4)


def test_a_file_from_notepad_with_single_tables_and_whole_floats(tmp_path):
    text = (
        "# ±\r\npulses = 2e1\r\n[target]\r\nrange_bin = 3\r\nsnr_db =\xa0\u22121\r\n[clutter]\r\ncnr_db = 9"
    )
    assert load(tmp_path, text, "utf-16") == Scene(Target(3, 0, -1), Clutter(9), pulses=20)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the scene is empty"),
        ("format_version = 3\nnew_key = 1", "format_version 3 is newer"),
        ("puses = 3", "unknown key 'puses': did you mean 'pulses'?"),
        ("SEED = 3", "did you mean 'seed'?"),
        ("[[targets]]", "did you mean 'target'?"),
        ("[[target]]\ndopler = 1", "target 1: unknown key 'dopler': did you mean 'doppler'?"),
        ("[[clutter]]\ncnr_db = 1\nseed = 2", "belongs in the top of the file"),
        ("cnr_db = 1", "belongs in a [[clutter]] table"),
        ("[radar]\nxyz = 1", "the keys here are peak_power_w"),
        ("[[target]]\nsnr_db = 1", "range_bin or range_m is missing"),
        ("[[target]]\nrange_bin = 0\nrange_m = 5\nsnr_db = 1", "not both"),
        ("[[target]]\nrange_bin = '5'\nsnr_db = 1", "range_bin must be a finite number, not '5'"),
        ("[[car]]\nvelocity_mps = 1", "car 1: range_m is missing"),
        ("[[car]]\nrange_m = 1\nrpm = 1", "belongs in a [[multirotor]] table"),
        ("[[drone]]\nrange_m = 1", "did you mean 'multirotor'?"),
        ("[[trees]]\nstart_m = 1\nstop_m = 2", "trees 1: rcs_m2 is missing"),
        ("target = 5", "expected one table"),
        ("seed = 1\nnoise_db = 0,5", "line 2, column 13) in 'noise_db = 0,5'"),
        ("noise_db = nan", "finite"),
        ("pulses = 2.5", "whole number"),
        ('"\\u001b[2J" = 1', r"'\x1b[2J'"),
        ("[replay]\npath = 'absent.npy'", "there is no file"),
        ("[replay]\npath = 'scene.toml'", "not a whole .npy"),
        pytest.param("seed = " + "9" * 400, "seed|too large", id="huge"),
        pytest.param("seed = " + "[" * 5000, "nest", id="deep"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    with pytest.raises(
        InputError, match="scene.toml: .*(" + "|".join(map(re.escape, cause.split("|"))) + ")"
    ):
        load(tmp_path, text)


def test_a_replay_is_found_beside_the_scene_and_never_unpickled(tmp_path):
    text = "[replay]\npath = 'measured.npy'\ngain_db = 6\nstart_bin = 2"
    np.save(tmp_path / "measured.npy", np.eye(3, 4, dtype=">i2"))
    replay = load(tmp_path, text).replay
    assert (replay.profiles.tolist(), replay.gain_db, replay.start_bin) == (np.eye(3, 4).tolist(), 6, 2)
    np.save(tmp_path / "measured.npy", np.array([[{}]]), allow_pickle=True)
    with pytest.raises(InputError, match="array of numbers"):
        load(tmp_path, text)


def test_the_street_holds_its_objects_and_trees():
    scene = load_scene(EXAMPLES / "street.toml")
    assert scene.objects == (
        Walker(45, waypoints=[(1.5, 1.4), (2.2, 0), (2.6, 0), (3.3, -1.4)]),
        Car(180, 14, acceleration_mps2=-2, rcs_m2=10),
        Multirotor(70, -6, rcs_m2=0.03),
    )
    assert scene.trees == (Trees(220, 320, 200, wind_mps=5),)
