"""A meter's readings go in, and the energy of each interval comes out.

Files and Home Assistant both come here, and nothing else judges a counter. `energy.metered` is
the door.
"""
