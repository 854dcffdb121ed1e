"""What every feature stands on: settings, database, money, time, keys, the audit trail and tasks."""
