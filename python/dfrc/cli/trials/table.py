"""Results as a table, for the terminal and for CSV."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...io.atomic import atomic_write
from ...io.text import printable, spreadsheet_text


@dataclass(frozen=True)
class Table:
    """Rows with the same keys. None stands for a figure that the trials could not give."""

    name: str
    title: str
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        def text(value: Any) -> str:
            return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else printable(value)

        cells = [list(self.rows[0]), *([text(value) for value in row.values()] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join([self.title, *("  " + "  ".join(map(str.rjust, row, widths)) for row in cells)])

    def save(self, folder: Path) -> None:
        def cell(value: Any) -> Any:
            if isinstance(value, float):
                return f"{value:.6g}"
            return spreadsheet_text(value) if isinstance(value, str) else value

        text = io.StringIO()
        rows = [list(self.rows[0]), *([cell(value) for value in row.values()] for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        with atomic_write(folder / f"{self.name}.csv") as file:
            file.write(text.getvalue().encode())
