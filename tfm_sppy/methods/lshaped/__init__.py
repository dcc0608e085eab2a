"""The L-shaped search, which the exact method, the rolling horizon and the bundles share."""
