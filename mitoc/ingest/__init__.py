"""Make GeoTIFFs into frames."""
