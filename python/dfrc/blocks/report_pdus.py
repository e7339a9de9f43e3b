"""Reports to JSON: detections or tracks as PDUs, for GNU Radio's socket and ZeroMQ blocks."""

import json
from typing import Any

from ..dsp.checks import InputError
from .consumer import MessageConsumer, read_report
from .messages import to_pdu


class report_pdus(MessageConsumer):
    """Each message on "reports" leaves on "pdus" as one line of JSON in ASCII."""

    def __init__(self) -> None:
        super().__init__("report_pdus")
        self.add_bounded_input("reports", self._convert)
        self.add_message_output("pdus")

    def _convert(self, message: Any) -> None:
        report = read_report(message)
        try:
            line = (json.dumps(report, allow_nan=False) + "\n").encode()
        except (TypeError, ValueError):
            raise InputError("it holds a value that JSON cannot") from None
        self.publish("pdus", to_pdu(line))
