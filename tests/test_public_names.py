import pytest
from gnuradio import dfrc


@pytest.mark.parametrize("package", [dfrc, dfrc.dsp, dfrc.sim], ids=lambda package: package.__name__)
def test_every_public_name_is_a_documented_class_or_function(package):
    for name in package.__all__:
        assert getattr(package, name).__name__ == name
        assert getattr(package, name).__doc__
    assert not hasattr(package, "no_such_name")
