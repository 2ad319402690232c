"""Sun, sky and the PV chain, on pvlib. Column names are pvlib's."""
