# The add-on's form in Home Assistant.
configuration:
  kwp:
    name: Size in kWp (kwp)
    description: >-
      The panels' rated power, such as 5.2. For several roof faces, give a value for each in this
      field and the next two, with spaces between: 3 2.2
  tilt:
    name: Tilt in degrees (tilt)
    description: From the horizontal, such as 35.
  azimuth:
    name: Direction (azimuth)
    description: Where the panels face, such as S or SW, or a compass bearing such as 225.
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
