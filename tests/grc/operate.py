"""Runs a generated Qt flowgraph through its own ``main``, uses it as a user would, and prints what it shows.

Usage: operate.py SCRIPT [ITS ARGUMENTS]. Each routine yields the conditions that it waits for.
"""

import json
import sys
from pathlib import Path

import numpy as np
from grc_tools import load_script
from PyQt5 import QtCore, QtTest, QtWidgets


def cpi(display):
    words = display.widget.caption.text().replace(":", " ").split()
    return int(words[1]) if words[:1] == ["CPI"] and len(words) > 2 else -1


def marks(display):
    return list(zip(*(axis.tolist() for axis in display.widget.marks.getData()), strict=True))


def rows(block):
    table = block.widget.table
    return [
        [float(table.item(r, c).text()) for c in range(table.columnCount())] for r in range(table.rowCount())
    ]


def lines(panel):
    return panel.widget.text.toPlainText().splitlines()


def type_message(top, text):
    entry = top._message_win.findChild(QtWidgets.QLineEdit)
    QtTest.QTest.keyClicks(entry, text)
    QtTest.QTest.keyClick(entry, QtCore.Qt.Key_Return)
    assert not entry.text()


def smallest_radar(top):
    yield lambda: cpi(top.display) >= 2
    return {"marks": marks(top.display)}


def paper_scene(top):
    yield lambda: min(cpi(top.matched_display), cpi(top.coherent_display), cpi(top.table)) >= 2
    return {
        "matched": marks(top.matched_display),
        "coherent": marks(top.coherent_display),
        "rows": rows(top.table),
    }


def data_link(top):
    type_message(top, "typed")
    yield lambda: len(lines(top.panel)) >= 2
    return {"lines": lines(top.panel), "link": top.panel.widget.rows["link"][1].text()}


def radar_and_link(top):
    yield lambda: cpi(top.table) == top.cpis - 1 and lines(top.panel)
    return {"lines": lines(top.panel), "rows": rows(top.table)}


def angle(top):
    yield lambda: len(marks(top.plan)) == 3 and len(rows(top.table)) == 3 and cpi(top.plan) > 8
    return {"marks": marks(top.plan), "rows": rows(top.table)}


def gait(top):
    display = top.display
    yield lambda: display.image.image is not None and len(display.image.image) >= 18
    levels = display.image.image[:18]  # a step, while the pace is steady
    speeds = ((np.arange(top.pulses) / top.pulses - 0.5) * display.shape.units.mps_per_doppler).round(2)
    lit = speeds[levels.max(axis=0) > np.median(levels) + 20]
    return {"torso": np.median(speeds[levels.argmax(axis=1)]), "slowest": lit.min(), "fastest": lit.max()}


def replay(top):
    yield lambda: cpi(top.table) == 39
    return {"rows": rows(top.table)}


def showcase(top):
    seen = {}

    def look(name):
        """Note the marks once a change has passed through every buffer."""
        due = top.throttle.nitems_written(0) // (50 * top.bank.pri) + 2
        yield lambda: cpi(top.display) >= due
        seen[name] = marks(top.display)

    yield from look("start")
    type_message(top, "Hello <b>radar</b>")
    widget = top.display.widget
    point = widget.plot.mapFromScene(widget.view.mapViewToScene(QtCore.QPointF(4500, -45)))
    QtTest.QTest.mouseClick(widget.plot.viewport(), QtCore.Qt.LeftButton, pos=point)
    yield from look("clicked")
    for button in top._filters_button_group.buttons():
        button.click()
        yield from look(button.text())
    top._filters_button_group.button(0).click()
    top._cnr_db_win.d_widget.counter.setValue(0)
    yield from look("Matched, no clutter")
    yield lambda: lines(top.panel)
    return seen | {"lines": lines(top.panel), "sources": sorted(top.panel.widget.rows)}


def main():
    name = Path(sys.argv.pop(1))
    module = load_script(name)

    def make(**options):
        top = getattr(module, name.stem)(**options)
        routine, condition = globals()[name.stem](top), lambda: True

        def step():
            nonlocal condition
            try:
                if condition():
                    condition = next(routine)
            except StopIteration as end:
                timer.stop()
                print(json.dumps(end.value))
                top.close()

        timer = QtCore.QTimer(top, timeout=step)
        timer.start(20)
        return top

    module.main(make)


if __name__ == "__main__":
    main()
