"""The experiments behind the book and the paper. Nothing here is needed to solve a problem."""

from prism.evidence import released_paths

released_paths.install()
