from gnuradio.dfrc.io.scene_changes import apply_changes
from gnuradio.dfrc.sim.scene import Clutter, Scene


def test_a_new_clutter_band_replaces_one_given_as_a_speed_in_the_first_patch_only():
    patches = [Clutter(50, band_mps=3.0), Clutter(40, 0.02)]
    scene = Scene((), patches, sample_rate_hz=1e6, carrier_hz=3e9)
    assert list(apply_changes(scene, {"clutter_band": 0.2}, 0.1).clutter) == [Clutter(50, 0.2), patches[1]]
