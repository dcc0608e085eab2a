"""What solvers see: the flights' choices on a tree, their scale, and a plan's price."""
