"""Logs go to standard error: JSON lines, or readable text on a terminal."""

import logging
import sys

import structlog
from structlog.typing import Processor

from admitd.config.model import Log


def configure(settings: Log) -> None:
    readable = settings.format == "text" or (settings.format == "auto" and sys.stderr.isatty())
    stamp = structlog.processors.TimeStamper(fmt="iso")
    rendering: list[Processor] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if readable:
        # A rich traceback would print local variables, passwords among them.
        traceback = structlog.dev.plain_traceback
        rendering = [
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(), repr_native_str=True, exception_formatter=traceback
            )
        ]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            stamp,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[structlog.processors.add_log_level, structlog.stdlib.add_logger_name, stamp],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *rendering],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("admitd").setLevel(settings.level.upper())
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)  # It reports every ordinary disconnect as an error.
