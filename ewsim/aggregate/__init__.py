"""From records to numbers: summaries, the ranking, and the comparison with the paper."""
