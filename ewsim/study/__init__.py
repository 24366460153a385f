"""From a config to stored records: grid, seeds, runner and store."""
