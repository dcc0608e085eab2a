"""Today's practice, which gives out the mean forecast's slots in order of the schedule."""
