import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.messages import to_message
from grc_tools import qt_application, run_python
from report_tools import detections, either_way, feed, feed_for_ever, wait_for_end

QtCore = pytest.importorskip("PyQt5.QtCore")
pytest.importorskip("pyqtgraph")


@pytest.fixture(autouse=True)
def application():
    return qt_application()


def post(block, port, value):
    """Deliver a message as the scheduler would."""
    block.insert_tail(pmt.intern(port), value if isinstance(value, pmt.pmt_base) else to_message(value))
    block.drain()


def play(display, count, rows=50):
    """Run ``count`` maps through the display. Map n is 0 dB, with 40 dB at range bin 100 + n in row 40."""
    maps = np.ones((count, rows, 540), np.float32)
    maps[np.arange(count), 40, 100 + np.arange(count)] = 1e4
    top = gr.top_block()
    top.connect(blocks.vector_source_f(maps.ravel().tolist()), display)
    top.run(max_noutput_items=9973)
    display.widget.resize(1000, 500)
    display.widget.show()
    qt_application().sendPostedEvents()


def brightest(widget):
    """Where the drawn image peaks, in the units of the axes."""
    row, column = np.unravel_index(widget.image.image.argmax(), widget.image.image.shape)
    point = widget.image.mapToView(QtCore.QPointF(column + 0.5, row + 0.5))
    return point.x(), point.y()


def test_a_window_that_never_draws_holds_nothing_up_and_the_drops_are_counted(default_bank):
    display, statuses = dfrc.range_doppler_display(default_bank), []
    display.subscribe("status", statuses.append)
    play(display, 20)
    display.refresh()
    assert brightest(display.widget) == pytest.approx((119, 0.3))
    assert statuses == [{"source": "display", "shown_frames": 1, "dropped_frames": 19}]


def test_marks_belong_to_the_map_shown(default_bank):
    display = dfrc.range_doppler_display(default_bank)
    play(display, 5)
    for cpi in range(4):
        post(display, "detections", detections(cpi, (100 + cpi, 0.3)))
    display.refresh()
    assert brightest(display.widget) == pytest.approx((103, 0.3))
    assert np.ravel(display.widget.marks.getData()) == pytest.approx((103, 0.3))
    display.refresh()
    assert brightest(display.widget) == pytest.approx((104, 0.3))
    assert len(display.widget.marks.data) == 0
    post(display, "detections", detections(4, reason="<b>overflow</b>"))
    display.refresh()
    assert display.widget.caption.text() == "CPI 4 is invalid: <b>overflow</b>"
    assert display.widget.caption.textFormat() == QtCore.Qt.PlainText


@pytest.mark.parametrize(("pulses", "padding", "doppler"), [(50, 1, 0.3), (51, 1, 15 / 51), (25, 4, -0.1)])
def test_axes_and_read_out_are_in_metres_and_metres_per_second(default_bank, pulses, padding, doppler):
    display = dfrc.range_doppler_display(default_bank, pulses, padding, sample_rate_hz=1e6, carrier_hz=3e9)
    play(display, 1, pulses * padding)
    display.refresh()
    widget, speed = display.widget, doppler * 1e6 / 540 * 0.099931 / 2
    assert brightest(widget) == pytest.approx((14989.6, speed), rel=1e-4)
    widget.plot.scene().sigMouseMoved.emit(widget.view.mapViewToScene(QtCore.QPointF(14989.6, speed)))
    range_m, velocity, level = (part.split() for part in widget.readout.text().split(","))
    assert (range_m, level) == (["14990", "m"], ["40.0", "dB"])
    assert (float(velocity[0]), velocity[1]) == (pytest.approx(speed, abs=0.06), "m/s")


def test_a_map_size_that_differs_from_the_receivers_gets_a_warning(default_bank, capsys):
    display = dfrc.range_doppler_display(default_bank, pulses=2)
    play(display, 6)
    post(display, "detections", detections(5))
    display.refresh()
    assert "out of step" in capsys.readouterr().err


def test_a_peak_survives_a_small_window_and_nan_draws(default_bank):
    widget = dfrc.range_doppler_display(default_bank, pulses=2e3).widget
    widget.show()
    power = np.full((2000, 540), 1e-6, np.float32)
    power[1501, 333], power[0] = 1e-2, np.nan
    widget.show_map(power)
    assert widget.image.image.shape[0] <= widget.view.height()
    assert widget.image.image.max() == pytest.approx(-20)
    assert brightest(widget) == pytest.approx((333, 0.25), rel=0.02)
    assert widget.colour_bar.levels() == (-60, 0)
    assert not widget.grab().isNull()


def test_the_plan_view_draws_trails_for_tracks_alone():
    widget = dfrc.plan_view().widget
    for range_bin in (10, 20):
        track = {"id": 4, "range_bin": range_bin, "angle_deg": 30}
        widget.show_report({"cpi": 0, "valid": True, "tracks": [track]})
    np.testing.assert_allclose(widget.trails.getData()[0], [5, 10, np.nan])
    assert widget.trails.labels[0].toPlainText() == "4"
    widget.show_report({"cpi": 1, "valid": True, "detections": [{"range_bin": 8, "angle_deg": 0}]})
    assert len(widget.trails.getData()[0]) == 0
    assert np.ravel(widget.marks.getData()) == pytest.approx((0, 8))


def test_trails_grow_break_at_the_wrap_and_end_with_their_track(default_bank):
    widget = dfrc.range_doppler_display(default_bank).widget
    for range_bin, doppler in [(10, 0.47), (11, 0.48), (12, -0.49)]:
        widget.show_tracks([{"id": 4, "range_bin": range_bin, "doppler": doppler}])
    np.testing.assert_array_equal(widget.trails.getData()[0], [10, 11, np.nan, 12, np.nan])
    assert widget.trails.labels[0].toPlainText() == "4"
    widget.show_tracks([])
    assert len(widget.trails.getData()[0]) == 0
    assert not widget.trails.labels[0].isVisible()


def test_the_table_shows_the_newest_report():
    block = dfrc.target_table()
    track = {"id": 3, "range_bin": 2.0, "doppler": 0.1, "snr_db": 20.04, "range_m": 299.79}
    feed(
        [detections(0, (1, 0.2), (2, 0.3)), {"cpi": 1, "valid": True, "tracks": [track]}], block, "reports"
    ).run()
    block.refresh()
    table = block.widget.table
    cells = {
        table.horizontalHeaderItem(i).text(): table.item(0, i).text() for i in range(table.columnCount())
    }
    assert cells == {"Track": "3", "Range (m)": "299.8", "Doppler": "+0.1000", "SNR (dB)": "20.0"}
    assert (table.rowCount(), block.widget.caption.text()) == (1, "CPI 1: 1 track")


def test_the_table_shows_an_acceleration_where_there_is_one():
    block, report = dfrc.target_table(), detections(0, (1, 0.2), (2, 0.3))
    report["detections"][1] |= {"doppler_rate": -8e-6, "acceleration_mps2": -5.0}
    post(block, "reports", report)
    block.refresh()
    table = block.widget.table
    assert table.horizontalHeaderItem(3).text() == "Accel. (m/s²)"
    assert [table.item(row, 3).text() for row in range(2)] == ["", "-5.00"]


def test_the_table_shows_a_spread_and_an_unfolded_speed_where_they_tell_something():
    block = dfrc.target_table()
    point = {"id": 1, "range_bin": 2.0, "doppler": 0.1, "snr_db": 20.0, "unfolded_doppler": 0.1}
    drone = point | {"id": 2, "unfolded_doppler": -0.9, "doppler_spread": 0.3, "velocity_spread_mps": 12.0}
    post(block, "reports", {"cpi": 0, "valid": True, "tracks": [point | {"doppler_spread": 0.0}, drone]})
    block.refresh()
    table = block.widget.table
    assert [table.horizontalHeaderItem(column).text() for column in (4, 5)] == ["Unfolded", "Spread (m/s)"]
    cells = [[table.item(row, column).text() for column in (4, 5)] for row in range(2)]
    assert cells == [["", ""], ["-0.9000", "12.00"]]


def test_the_table_shows_an_unknown_direction():
    block = dfrc.target_table()
    report = either_way(detections(0, (0.4, -0.2), (30, -0.2)), 0, velocity_mps=-12.3, angle_deg=20.0)
    feed([report], block, "reports").run()
    block.refresh()
    assert [[block.widget.table.item(row, column).text() for column in range(4)] for row in range(2)] == [
        ["0.40", "±12.30", "+20.0?", "30.0"],
        ["30.00", "-12.30", "+20.0", "30.0"],
    ]
    assert block.widget.caption.text() == "CPI 0: 2 detections, 1 of unknown direction"


def marks_of(widget):
    return [
        (round(spot.pos().x(), 2), round(spot.pos().y(), 2), spot.symbol()) for spot in widget.marks.points()
    ]


def test_the_map_marks_an_unknown_direction_at_both_signs(default_bank):
    display = dfrc.range_doppler_display(default_bank)
    play(display, 1)
    post(display, "detections", either_way(detections(0, (0.4, 0.2), (100, 0.3)), 0))
    display.refresh()
    assert sorted(marks_of(display.widget)) == [(0.4, -0.2, "d"), (0.4, 0.2, "d"), (100, 0.3, "o")]


def test_the_plan_view_marks_an_unknown_direction():
    block = dfrc.plan_view()
    feed([either_way(detections(0, (1, 0.2), (8, 0.3)), 0, angle_deg=0.0)], block, "reports").run()
    block.refresh()
    assert marks_of(block.widget) == [(0, 1, "d"), (0, 8, "o")]


def test_a_track_leaves_no_trail_until_its_direction_is_known(default_bank):
    widget, track = dfrc.range_doppler_display(default_bank).widget, {"id": 4, "range_bin": 1}
    widget.show_tracks([track | {"doppler": -0.2, "direction_known": False}])
    assert widget.trails.labels[0].toPlainText() == "4?"
    widget.show_tracks([track | {"doppler": 0.2}])
    assert widget.trails.labels[0].toPlainText() == "4"
    np.testing.assert_allclose(widget.trails.getData()[1], [0.2, np.nan])


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"phase_noise_bandwidth_hz": 1e5, "phase_noise_cancelled_db": 21.0}, "100 kHz wide, cancelled"),
        ({}, "0.05 cycles/sample wide, not cancelled"),
    ],
)
def test_the_panel_shows_the_phase_noise(keys, text):
    panel = dfrc.status_panel()
    status = {"source": "canceller", "cpi": 3, "phase_noise_deg": 0.57, "phase_noise_bandwidth": 0.05}
    feed([status | keys], panel, "status").run()
    panel.refresh()
    assert " ".join(panel.widget.rows["canceller"][1].text().split()) == f"phase noise 0.57°, {text}, CPI 3"


def pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def test_the_panel_shows_each_source_and_keeps_text_as_text(capsys):
    panel = dfrc.status_panel()
    post(panel, "status", {"source": "link", "locked": False})
    post(panel, "status", {"source": "link", "locked": True, "snr_db": 18.24})
    post(panel, "status", {"source": "aligner", "locked": False})
    post(panel, "status", "no dictionary")
    for data in ("<b>Grüße</b>\x1b[2J\n".encode(), b"\x00\xff\x01"):
        post(panel, "pdus", pdu(data))
    panel.refresh()
    rows = {source: " ".join(details.text().split()) for source, (_, details) in panel.widget.rows.items()}
    assert rows == {"link": "locked, SNR 18.2 dB", "aligner": "not locked"}
    assert panel.widget.text.toPlainText() == "<b>Grüße</b> [2J\n[3 bytes] 00 ff 01"
    assert "refused a message on 'status'" in capsys.readouterr().err


@pytest.mark.parametrize("source", [{"source": "aligner", "locked": True}, {"source": "canceller"}])
def test_a_high_floor_turns_the_lamp_amber_and_its_warning_wraps(source):
    from gnuradio.dfrc.gui.display import GOOD, WARY

    panel, warning = dfrc.status_panel(), "the floor is high: " + "look for interference, " * 12
    panel.widget.resize(320, 400)
    panel.widget.show()
    radio = {"cpi": 3, "image_db": -54.0, "carrier_offset": 5.4e-4, "carrier_offset_hz": 2.04}

    def show(**keys):
        post(panel, "status", source | radio | keys)
        panel.refresh()
        qt_application().sendPostedEvents()
        lamp, details = panel.widget.rows[source["source"]]
        return lamp.palette().windowText().color().name(), " ".join(details.text().split())

    colour, text = show(floor_db=12.3, near_floor_db=20.0, warning=warning)
    assert colour == WARY
    assert text.endswith("floor +12.3 dB, near floor +20.0 dB, image -54.0 dB, carrier offset 2.0 Hz, CPI 3")
    label = panel.widget.warnings[source["source"]]
    assert label.isVisible()
    assert label.text().lower() == warning
    assert panel.widget.width() == 320
    assert label.height() > 4 * label.fontMetrics().height()
    assert show(reason="still learning")[0] == WARY
    assert show(floor_db=0.1, near_floor_db=-0.2)[0] == GOOD
    assert not label.isVisible()


def test_an_empty_table_says_when_the_floor_is_high():
    table = dfrc.target_table()
    post(table, "reports", detections(4) | {"floor_db": 20.0, "warning": "the floor is high"})
    table.refresh()
    assert table.widget.caption.text() == "CPI 4: 0 detections; the floor is high"


def test_the_panel_says_how_many_packets_it_left_out():
    panel = dfrc.status_panel()
    for number in range(250):
        post(panel, "pdus", pdu(str(number).encode()))
    panel.refresh()
    assert panel.widget.text.toPlainText().splitlines() == [
        "[50 packets not shown]",
        *map(str, range(50, 250)),
    ]


def test_a_display_without_an_application_is_refused():
    code = (
        "from gnuradio import dfrc\ntry: dfrc.status_panel()\nexcept dfrc.InputError as error: print(error)"
    )
    assert "QT GUI" in run_python("-c", code).stdout


@pytest.mark.parametrize(("name", "port"), [("target_table", "reports"), ("status_panel", "status")])
def test_a_display_that_cannot_draw_ends_the_flowgraph(name, port):
    display = getattr(dfrc, name)(refresh_hz=100)
    display.refresh = lambda: [].pop()
    top = feed_for_ever(detections(0) | {"source": "radar"}, display, port)
    top.start()
    wait_for_end(top, qt_application().processEvents)
    assert isinstance(display.error, IndexError)


def radar_into(bank, *displays):
    """Three CPIs of 50 pulses, with targets at 7.5 km and 30 km."""
    receiver = dfrc.radar_receiver(bank, 50, maps=True, sample_rate_hz=2e6, carrier_hz=3e9)
    channel = dfrc.radar_channel(bank, dfrc.Scene([dfrc.Target(100, 0.3, 10), dfrc.Target(400, -0.2, 20)]))
    top, source = gr.top_block(), dfrc.waveform_source(bank)
    top.connect(blocks.vector_source_b([0, 1, 3] * 50), source, channel, receiver)
    top.connect((source, 1), (receiver, 1))
    for display in displays:
        top.connect(receiver, display)
    top.run(max_noutput_items=99_991)
    for display in displays:
        display.widget.resize(1000, 500)
        display.widget.show()
        qt_application().sendPostedEvents()
        display.refresh()


MPS = 2e6 / 540 * 0.099931 / 2


def test_a_display_takes_its_shape_and_units_from_the_stream(default_bank, capsys):
    display = dfrc.range_doppler_display(default_bank, 64)
    radar_into(default_bank, display)
    assert "set for maps of 64 × 540, but follows the stream's 50 × 540" in capsys.readouterr().err
    assert brightest(display.widget) == pytest.approx((400 * 74.948, -0.2 * MPS), rel=1e-3)
    display.set_max_range(9000)
    display.set_max_speed(20)
    display.refresh()
    assert np.ravel(display.widget.view.viewRange())[1:] == pytest.approx((9000, -20, 20))


def test_micro_doppler_shows_the_target_in_its_interval(default_bank):
    near, whole = dfrc.micro_doppler_display(default_bank, far=9000), dfrc.micro_doppler_display(default_bank)
    radar_into(default_bank, near, whole)
    for display, doppler in ((near, 0.3), (whole, -0.2)):
        levels = display.image.image
        speeds = [display.image.mapToView(QtCore.QPointF(0, row + 0.5)).y() for row in levels.argmax(axis=1)]
        assert speeds == pytest.approx([doppler * MPS] * 3, rel=1e-3)
