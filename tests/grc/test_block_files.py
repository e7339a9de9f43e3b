"""Holds every GRC block file against its block, with GRC's own code doing the reading and generating."""

import ast
import inspect
import re
from unittest import mock

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import dfrc, gr
from gnuradio.dfrc.io.recording_writer import write_recording
from gnuradio.grc.core import schema_checker
from gnuradio.grc.core.platform import Cache, Platform
from grc_tools import BLOCKS, ROOT, need_displays, qt_application
from stand_in_radios import StandInRadio

FILES = {path.name.removesuffix(".block.yml"): path for path in sorted(BLOCKS.glob("*.block.yml"))}
BLOCK_IDS = [key for key in FILES if key not in ("dfrc_bank", "dfrc_throttle")]  # the blocks of our own
# The choices that are a mistake unless another parameter changes too.
NEEDS = {("dfrc_radar_receiver", "with_symbols", "False"): {"align": "'leakage'"}}
ITEM_SIZES = {"complex": 8, "float": 4, "byte": 1}


def described(key):
    return yaml.safe_load(FILES[key].read_text())


def arguments_of(key):
    return inspect.signature(getattr(dfrc, key.removeprefix("dfrc_")).__init__).parameters


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    version = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
    platform._docstring_extractor = mock.Mock()  # it would fork
    stock = [
        path
        for path in platform._iter_files_in_block_path()
        if path.endswith(("/options.block.yml", ".domain.yml"))
    ]
    cache = str(tmp_path_factory.mktemp("grc") / "cache.json")  # each GNU Radio names its own differently
    with mock.patch("gnuradio.grc.core.platform.Cache", lambda _, **options: Cache(cache, **options)):
        platform.build_library([*stock, str(BLOCKS)])
    return platform


@pytest.fixture(scope="module")
def files(tmp_path_factory, default_bank):
    """Values for the parameters that name a file, which can have no useful default."""
    folder = tmp_path_factory.mktemp("files")
    with write_recording(folder / "in.sigmf-meta", bank=default_bank) as writer:
        writer.write(np.zeros(default_bank.pri, np.complex64))
        writer.write_symbols(np.zeros(1, np.uint8))
    (folder / "scene.toml").write_text("seed = 1\n")
    return {
        "dfrc_recording_source": {"path": folder / "in.sigmf-meta"},
        "dfrc_recorder": {"path": folder / "out"},
        "dfrc_radar_channel": {"scene": folder / "scene.toml"},
    }


@pytest.fixture
def place(platform, files, monkeypatch, default_bank):
    """Put a block beside a default Bank on a canvas. Returns it, with the errors that GRC shows on it."""
    radios = []

    def place(key, **values):
        if key == "dfrc_radio_device":
            radios[:] = radios or [StandInRadio(monkeypatch, default_bank)]
        canvas = platform.make_flow_graph()
        canvas.options_block.params["id"].set_value("canvas")
        canvas.options_block.params["generate_options"].set_value("qt_gui")
        canvas.new_block("dfrc_bank").params["id"].set_value("bank")
        block = canvas.new_block(key)
        for name, value in ({"id": "block"} | files.get(key, {}) | values).items():
            block.params[name].set_value(value)
        canvas.rewrite()
        canvas.validate()
        return block, [text for element, text in block.iter_error_messages() if not element.is_port]

    return place


def construct(block):
    """Run the code that GRC generates for a block, callbacks included."""
    if "gui_hint" in block.params:
        need_displays()
        qt_application()
    top = mock.Mock()
    names = {"self": top, "bank": block.parent_flowgraph.namespace["bank"]}
    exec(block.templates.render("imports"), names)
    exec("self.block = " + block.templates.render("make"), names)
    exec("\n".join(block.get_callbacks()), names)
    if "gui_hint" in block.params:
        top.top_layout.addWidget.assert_called_once_with(top.block.widget)
    return top.block


def refusal(block):
    """Why the block's constructor refuses its parameters, or None."""
    try:
        construct(block)
    except dfrc.InputError as error:
        return str(error)
    return None


def check_ports(block, made):
    core = made.to_basic_block()
    for ports, signature, has_message_port in (
        (block.active_sinks, core.input_signature(), core.message_port_is_hier_in),
        (block.active_sources, core.output_signature(), core.message_port_is_hier_out),
    ):
        streams = [port for port in ports if port.domain == "stream"]
        if ports is block.active_sinks or not isinstance(made, gr.hier_block2):  # its outputs may hang loose
            assert sum(not port.optional for port in streams) >= signature.min_streams()
        assert len(streams) == signature.max_streams()
        for index, port in enumerate(streams):
            assert (port.key, ITEM_SIZES[port.dtype]) == (str(index), signature.sizeof_stream_item(index))
        listed = core.message_ports_in() if ports is block.active_sinks else core.message_ports_out()
        registered = set(pmt.to_python(listed)) - {"system"}
        for port in ports:
            if port.domain == "message":
                assert port.key in registered or has_message_port(pmt.intern(port.key)), port.key
        assert registered <= {port.key for port in (block.sinks + block.sources)}


def test_every_block_has_a_file_and_a_row_in_the_manual():
    public = [name for name in dfrc.__all__ if name.islower() and inspect.isclass(getattr(dfrc, name))]
    assert sorted(f"dfrc_{name}" for name in public) == sorted(BLOCK_IDS)
    manual = (ROOT / "docs" / "blocks.md").read_text()
    assert [key for key in FILES if f"| {described(key)['label']} |" not in manual] == []


@pytest.mark.parametrize("key", FILES)
def test_conventions(key):
    data, checker = described(key), schema_checker.Validator(schema_checker.BLOCK_SCHEME)
    assert checker.run(data), checker.messages
    assert (data["id"], data["category"], "python" in data["flags"]) == (key, "[DFRC]", True)
    assert data.get("asserts") or not data["parameters"], "no asserts"
    for section in ("Input", "Output", "Parameters"):
        assert re.search(rf"^{section}:", data.get("documentation", ""), re.MULTILINE), (
            f"no help on {section}"
        )
    for parameter in data["parameters"]:
        assert parameter["dtype"] != "int", f"{parameter['id']}: GRC's int refuses 2e3"
        if unit := re.search(r"_(hz|db|ppm|samples|chips|bins?)$", parameter["id"]):
            assert unit[1].rstrip("s") in parameter["label"].lower(), (
                f"{parameter['id']}: no unit in the label"
            )


@pytest.mark.parametrize("key", BLOCK_IDS)
def test_the_defaults_construct_with_the_ports_shown(place, key):
    block, errors = place(key)
    assert errors == []
    check_ports(block, construct(block))
    call = ast.parse(block.templates.render("make")).body[0].value
    assert not call.args, "make must use keyword arguments"
    for keyword in call.keywords:
        assert keyword.arg in block.params, f"{keyword.arg} has no parameter of that name"


@pytest.mark.parametrize("key", BLOCK_IDS)
def test_every_choice_constructs_with_the_ports_shown(place, key):
    for parameter in described(key)["parameters"]:
        for option in set(map(str, parameter.get("options", ()))) - {str(parameter.get("default"))}:
            choice = {parameter["id"]: option}
            if needed := NEEDS.get((key, parameter["id"], option)):
                block, errors = place(key, **choice)
                assert errors, f"{choice} shows no error without {needed}"
                choice |= needed
            block, errors = place(key, **choice)
            assert errors == [], choice
            check_ports(block, construct(block))


@pytest.mark.parametrize("key", BLOCK_IDS)
def test_a_whole_float_is_an_integer_and_a_fraction_is_marked(place, key):
    defaults = {p["id"]: p.get("default") for p in described(key)["parameters"]}
    whole = {
        name: float(eval(str(defaults[name])))
        for name, argument in arguments_of(key).items()
        if argument.annotation is int and name in defaults
    }
    block, errors = place(key, **{name: f"{value:.15e}" for name, value in whole.items()})
    assert errors == []
    construct(block)
    for name, value in whole.items():
        assert place(key, **{name: value + 0.5})[1], f"{name} = {value + 0.5} shows no error"


@pytest.mark.parametrize("key", BLOCK_IDS)
@pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")
def test_a_number_that_the_block_refuses_is_marked_before_the_run(place, key):
    for parameter in described(key)["parameters"]:
        name = parameter["id"]
        if name == "bank":
            assert place(key, bank="-1")[1], "a number is taken for a bank"
        elif parameter["dtype"] in ("real", "float", "raw"):
            for value in ("-1", "0", "1e20"):
                block, errors = place(key, **{name: value})
                if (cause := refusal(block)) and "radio" in cause and key == "dfrc_radio_device":
                    continue  # only the radio knows its ranges
                if cause:
                    assert errors, f"{name} = {value} shows no error, but the block says: {cause}"
                elif value != "1e20":
                    assert errors == [], f"the block takes {name} = {value}"


def test_the_radio_models_preset_fills_the_fields_left_alone(place):
    def settings(**values):
        block, errors = place("dfrc_radio_model", **values)
        assert errors == []
        return construct(block)._radio

    changes = {"iq_gain_db": 0.0, "offset_hz": 0, "feedthrough_dbc": None, "gain_steps": [(5, 1, 0)]}
    assert settings() == dfrc.sim.Radio()
    assert settings(preset="ordinary") == dfrc.sim.Radio.ordinary()
    typed = {name: repr(value) for name, value in changes.items()}
    assert settings(preset="ordinary", **typed) == dfrc.sim.Radio.ordinary(**changes)
    plls = settings(preset="ad936x", rx_phase_noise_deg="0", pll_bandwidth_hz="2e4")
    assert plls == dfrc.sim.Radio.ad936x(rx_phase_noise_deg=0, pll_bandwidth_hz=2e4)


def test_the_radar_channel_takes_cross_sections_and_objects(place):
    values = {"source": "si", "objects": "[dfrc.sim.Walker(40, 1.4)]"}
    assert place("dfrc_radar_channel", **values)[1], "a walker with no level shows no error"
    block, errors = place("dfrc_radar_channel", levels="rcs", **values)
    scene = construct(block).scene()
    assert (errors, scene.objects, scene.radar) == (
        [],
        (dfrc.sim.Walker(40, 1.4),),
        dfrc.sim.Radar(0.1, 12, 12, 6),
    )
    assert [(t.range_m, t.velocity_mps, t.rcs_m2) for t in scene.targets] == [(300, 15, 10), (900, -25, 10)]


def test_the_throttle_is_gnu_radios_at_the_rate_given(place):
    block, errors = place("dfrc_throttle", sample_rate_hz="2e3")
    made = construct(block)
    assert (errors, made.name(), made.sample_rate()) == ([], "throttle", 2000)
    check_ports(block, made)
    assert place("dfrc_throttle", sample_rate_hz="0")[1]


def test_the_bank_variable_is_the_same_on_the_canvas_and_in_the_script(place):
    block, errors = place(
        "dfrc_bank", symbols="2e0", chips="2e1", pri="4e2", filter="matched", alphabet="random"
    )
    assert errors == []
    names = {"self": mock.Mock(), "dfrc": dfrc}
    exec(block.get_var_make(), names)
    on_canvas = block.parent_flowgraph.namespace["block"]
    assert (on_canvas.waveforms.shape, on_canvas.pri) == ((2, 60), 400)
    np.testing.assert_array_equal(names["block"].filters, on_canvas.filters)
    assert place("dfrc_bank", pri="10")[1]
