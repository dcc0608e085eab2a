"""One function for each figure. None uses pyplot, so none needs a display or keeps state."""
