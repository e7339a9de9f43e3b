import numpy as np
import pytest
from gnuradio.dfrc.dsp.maps.pictures import MapCutter, pool


@pytest.mark.parametrize("run", [1, 7, 12, 100])
def test_maps_come_whole_and_stay_as_they_were(run):
    stream, cutter = np.arange(41, dtype=np.float32), MapCutter(3, 4)
    found = [each for first in range(0, 41, run) for each in cutter.cut(stream[first : first + run], first)]
    assert [cpi for cpi, _ in found] == [0, 1, 2]
    np.testing.assert_array_equal([power for _, power in found], stream[:36].reshape(3, 3, 4))


@pytest.mark.parametrize(("most", "shape"), [((80, 99), (50, 70)), ((49.9, 9), (49, 9)), ((0, 69), (1, 69))])
def test_a_peak_survives_pooling_in_its_place(most, shape):
    for place in [(0, 0), (20, 33), (49, 69)]:
        power = np.zeros((50, 70))
        power[place] = 1
        pooled = pool(power, *most)
        assert pooled.shape == shape
        (found,) = np.argwhere(pooled == 1)
        np.testing.assert_allclose(found + 0.5, (np.array(place) + 0.5) / power.shape * shape, atol=1)
