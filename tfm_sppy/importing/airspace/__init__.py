"""Import a network: find the resources that a forecast names, and when flights cross them.

`network.py` runs the import. `lookup.py` matches each resource to an airport or to a feature of the
GeoJSON file, which `geojson.py` reads with the help of `shapes.py`. `tracks.py` intersects great
circles with the features, and `itineraries.py` turns the intersections into times.
"""
