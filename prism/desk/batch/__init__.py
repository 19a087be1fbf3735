"""Many accounts: queue, window, audit trail and cluster. Private to `prism`."""
