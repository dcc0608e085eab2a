"""Today's practice: slots at the mean forecast, given out in order of the schedule."""
