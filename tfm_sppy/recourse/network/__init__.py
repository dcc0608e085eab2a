"""Any number of resources, by a price on each unit of their capacity."""
