import copy
import pickle

import numpy as np
import pytest
from gnuradio.dfrc.dsp import Detection
from gnuradio.dfrc.dsp.tracking import Track

PLACE, ESTIMATE = (40.0, 0.1, 20.0), (1, 40.0, 0.1, 20.0, 0.5, 3, False)
each_extra = pytest.mark.parametrize(
    ("kind", "fields", "name", "value"),
    [
        (Detection, PLACE, "doppler_rate", 1e-5),
        (Detection, PLACE, "peaks", np.array([3, 4j])),
        (Detection, PLACE, "angle_deg", 0.0),
        (Track, ESTIMATE, "doppler_rate", 1e-5),
        (Track, ESTIMATE, "angle_deg", -30.0),
        (Track, ESTIMATE, "direction_known", False),
    ],
)


@pytest.mark.parametrize(("kind", "fields"), [(Detection, PLACE), (Track, ESTIMATE)])
def test_without_extras_it_is_a_plain_named_tuple(kind, fields):
    for plain in (kind(*fields), kind._make(fields)):
        assert (plain == fields, fields == plain, plain != fields) == (True, True, False)
        assert plain in {fields}
        assert plain != list(fields)
        assert (plain.doppler_rate, plain.angle_deg) == (None, None)
        assert "doppler_rate" not in repr(plain)
    with pytest.raises(TypeError):
        kind(*fields, 1e-5)
    with pytest.raises(ValueError, match="colour"):
        plain._replace(colour=1)


@each_extra
def test_an_extra_is_no_field(kind, fields, name, value):
    item = kind(*fields, **{name: value})
    assert tuple(item) == fields
    assert item._asdict() == dict(zip(kind._fields, fields, strict=True))


@each_extra
def test_an_extra_counts_in_comparisons_and_is_shown(kind, fields, name, value):
    item, later = kind(*fields, **{name: value}), kind(*fields)
    for other in (later, fields, kind(*fields, **{name: value + 1}), item._replace(snr_db=0)):
        assert (item == other, other == item, item != other, other != item) == (False, False, True, True)
    assert len({item, later}) == 2
    setattr(later, name, copy.copy(value))
    assert len({item, later}) == 1
    assert repr(item) == f"{repr(kind(*fields))[:-1]}, {name}={value!r})"


@each_extra
def test_an_extra_survives_copies(kind, fields, name, value):
    item = kind(*fields, **{name: value})
    pickled = [pickle.loads(pickle.dumps(item, protocol)) for protocol in (0, pickle.HIGHEST_PROTOCOL)]
    for twin in (copy.copy(item), copy.deepcopy(item), item._replace(snr_db=20.0), *pickled):
        assert (type(twin), twin) == (kind, item)
        np.testing.assert_array_equal(getattr(twin, name), value)
    assert item._replace(**{name: None}) == fields
    assert kind(*fields)._replace(**{name: value}) == item
