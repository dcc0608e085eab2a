"""What each way of planning would really have cost on past days."""
