"""The desk tool: from a folder of accounts to orders, an audit trail and the next day."""
