"""From a sweep's points to plans, and from a plan to the records of one replication."""
