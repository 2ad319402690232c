"""A meter's readings go in, and the energy of each interval comes out.

Files and Home Assistant both come here, and nothing else judges a counter. `energy.metered` leads
one meter's whole log through these steps:

1. `units` converts the days on which the unit slipped.
2. For power and energy, `steps` gives each value its period, and `energy` says what silence means.
3. For a counter, `habits` finds how it resets and how finely it counts. `counters` then drops its
   false readings, and `pauses` gives each rise the time in which it was made.

Where a roof has several meters, `frozen` compares their counters, and `battery` takes a battery out
of a hybrid inverter's yield. Whatever is mended or left out is a habit or one of the `faults`.

Every limit here is set by judgement, for the reason given with it.
"""
