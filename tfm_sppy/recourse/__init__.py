"""The compiled cost of holding and diverting, its cuts, and bundles of scenarios."""

__all__: list[str] = []
