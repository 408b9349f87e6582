"""Logging, the same in every process."""

import logging


def configure_logging(level: str) -> None:
    """`level` applies to our own messages; libraries report from warnings up."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for package in "proxserve", "service", "worker", "uvicorn.access":
        logging.getLogger(package).setLevel(level.upper())
