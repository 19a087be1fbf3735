"""An example accounts folder."""
