"""Logs as JSON lines on standard error, with no trade data or keys in them."""

import json
import logging
import time
import traceback


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
        line = {
            "time": f"{stamp}.{int(record.msecs):03}Z",
            "level": record.levelname.lower(),
            "message": record.getMessage().strip(),
        }
        line |= record.__dict__.get("fields", {})
        if record.exc_info and record.exc_info[0]:  # an exception's own text may quote the request
            line["error"] = record.exc_info[0].__name__
            frames = traceback.extract_tb(record.exc_info[2])
            line["stack"] = " > ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
        return json.dumps(line)


def configure(level: str) -> None:
    """Send every logger's records of this level and above through one handler."""
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False  # none is shown
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(level="WARNING", handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("app", "uvicorn"):
        logging.getLogger(name).setLevel(level)
