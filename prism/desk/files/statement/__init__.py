"""From what a custodian exports to one plain table: its sections, totals and restated rows."""
