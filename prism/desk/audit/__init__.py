"""The stored run: its chain, store, tables and verification. It never loads the engine."""
