"""Coordinate descent on working sets, with Newton steps on the coordinates whose signs have settled."""
