"""Report Log: detections or tracks to a file."""

import os

from ..io.report_file import ReportWriter
from .consumer import MessageConsumer, read_report


class report_log(MessageConsumer):
    """Write each message on "reports" to a ``.jsonl`` or ``.csv`` file, or to standard output for "-"."""

    def __init__(self, path: str | os.PathLike[str] = "-") -> None:
        writer = ReportWriter(path)
        super().__init__("report_log")
        self._writer = writer
        self.add_bounded_input("reports", lambda message: writer.write(read_report(message)))

    def on_start(self) -> None:
        super().on_start()
        self._writer.open()

    def on_stop(self) -> None:
        super().on_stop()
        self._writer.close()
