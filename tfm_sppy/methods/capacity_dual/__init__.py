"""The capacity-price dual of a program whose scenarios are listed, and plans from its shares."""
