import numpy as np
import pytest
from gnuradio import dfrc
from grc_tools import compile_flowgraphs, load_script, write_flowgraph


def block(name, key, **parameters):
    return {"name": name, "id": key, "parameters": parameters, "states": {"state": "enabled"}}


@pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")
def test_every_source_and_filter_in_a_generated_script(default_bank, tmp_path):
    dfrc.save_bank(default_bank, tmp_path / "my bank.npz")
    (tmp_path / "barker.csv").write_text("1,1,1,-1,1")
    small = {"alphabet": "random", "chips": "count", "seed": "3"}
    blocks = [
        block("count", "variable", value="1e1"),
        block("loaded", "dfrc_bank", source="file", path=str(tmp_path / "my bank.npz")),
        block(
            "own", "dfrc_bank", source="waveforms", path=str(tmp_path / "barker.csv"), filter="ls", taps="9"
        ),
        block("shaped", "dfrc_bank", **small, modulation="msk", mainlobe="4", pri="", loading="0.01"),
        block("joint", "dfrc_bank", **small, filter="jls", iterations="2", mainlobe="4"),
        block("pri", "variable", value="shaped.pri"),  # named like an argument, and yet not circular
    ]
    options = {
        "parameters": {"id": "banks", "generate_options": "no_gui", "run_options": "run"},
        "states": {},
    }
    flowgraph = {"options": options, "blocks": blocks, "connections": [], "metadata": {"file_format": 1}}
    script = compile_flowgraphs([write_flowgraph(flowgraph, tmp_path / "banks.grc")], tmp_path)["banks"]
    graph = load_script(script).banks()

    expected = {
        "loaded": default_bank,
        "own": dfrc.design(waveforms=[1, 1, 1, -1, 1], filter="ls", taps=9),
        "shaped": dfrc.design("msk", chips=10, alphabet="random", seed=3, mainlobe=4, loading=0.01),
        "joint": dfrc.design(chips=10, alphabet="random", seed=3, filter="jls", iterations=2),
    }
    for name, bank in expected.items():
        np.testing.assert_allclose(getattr(graph, name).filters, bank.filters, atol=1e-12)
    assert graph.pri == 180
