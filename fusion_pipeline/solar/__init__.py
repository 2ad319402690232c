"""The physics, on pvlib: a site and its weather forecasts go in, and AC power comes out.

`geometry` gives the sun and the clear sky, `weather` puts forecasts on the site's hours,
`irradiance` completes GHI, DNI and DHI, and `pv` turns them into power. Column names are pvlib's.
`horizon` hides the sun, and `roof_geometry` fills in the angles that a site leaves out.
"""
