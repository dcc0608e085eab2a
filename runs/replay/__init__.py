"""The manual's replay figures: the trials on 2015 and 2016, and the result on 2017."""
