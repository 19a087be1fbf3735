"""Reads accounts as people save them, and writes tables and reports. Private to `prism`."""
