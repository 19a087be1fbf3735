"""The former path of `judge`."""

from prism.checks.judge import judge

__all__ = ["judge"]
