# The add-on's form in Home Assistant.
configuration:
  kwp:
    name: Size in kWp (kwp)
    description: >-
      The panels' rated power, such as 5.2. For several roof faces, give a value for each, with
      spaces between: 3 2.2
  tilt:
    name: Tilt in degrees (tilt)
    description: >-
      From the horizontal, such as 35, for each roof face. Leave it empty, or write auto for one
      face, and it is learned from the readings.
  azimuth:
    name: Direction (azimuth)
    description: >-
      Where the panels face, such as S or SW, or a compass bearing such as 225. It can be learned
      like the tilt.
  horizon:
    name: Horizon (horizon)
    description: >-
      Hills or buildings that hide the sun, in degrees. Give pairs of compass bearing and elevation,
      such as [[90, 0], [130, 30], [230, 30], [270, 0]], or evenly spaced elevations clockwise from
      north, such as 0,0,0,10,30,30,10,0. Without it, the shade is learned from the readings.
  inverter_kw:
    name: The inverter's limit in kW (inverter_kw)
    description: The most that it can feed into the house.
  curtailed:
    name: Export is limited (curtailed)
    description: >-
      Turn it on if the inverter is sometimes throttled. The forecast is then of what the roof
      could give.
  home_assistant_statistics:
    name: Solar sensors (home_assistant_statistics)
    description: >-
      Only if the Energy dashboard's solar sources are not the right ones. Entity ids, with spaces
      between.
  token:
    name: Token for other programs (token)
    description: >-
      Only for programs that ask Fusion directly, such as EMHASS or evcc. The sidebar and the
      integration need none.
network:
  8321/tcp: For programs on other machines. They need the token.
