"""Logs of the long-running commands: one JSON object a line, or plain lines on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from adaweather.times import format_time

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_OUR_LOGGERS = ("adaweather", "app", "workers")


class _Formatter(logging.Formatter):
    def __init__(self, *, plain: bool) -> None:
        super().__init__()
        self.plain = plain

    def format(self, record: logging.LogRecord) -> str:
        time = format_time(datetime.fromtimestamp(record.created, UTC))
        fields = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self.plain:
            return " ".join([time, record.levelname, record.getMessage(), *(f"{k}={v}" for k, v in fields.items())])
        head = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(head | fields, default=str, separators=(",", ":"))


def configure_logs() -> None:
    """Libraries log only their warnings: below that, some of them write out addresses with credentials."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(plain=sys.stderr.isatty()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _OUR_LOGGERS:
        logging.getLogger(name).setLevel(logging.INFO)
