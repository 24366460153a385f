"""From a config to a plan, and one replication of it."""
