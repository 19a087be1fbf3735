"""Carries a folder of accounts from one trading day to the next."""
