"""One sector, exactly: a min-cost flow, walked over busy spells."""
