"""The figures, none of which uses pyplot, so that none needs a display or keeps state.

A `plot_` function is public and takes a result. A `draw_` function takes what a page has already
worked out from the result.
"""
