"""What is measured of a run, and how sure a mean of many runs is."""
