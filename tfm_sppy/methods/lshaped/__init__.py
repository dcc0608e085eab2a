"""The exact method, whose search the rolling horizon and the bundles use too."""

__all__: list[str] = []
