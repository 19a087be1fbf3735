"""The former name of `snap_weights`."""

from prism.checks.snapping import snap_weights as without_dust

__all__ = ["without_dust"]
