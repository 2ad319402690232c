# `docker compose up` builds and starts Fusion. docs/guides/container.md describes the variables.
services:
  fusion:
    build: .
    restart: unless-stopped
    ports:
      - "8321:8321"
    volumes:
      - home:/data
    # Each takes its value from your shell, or from a file .env beside this one.
    environment:
      - FUSION_TOKEN
      - FUSION_KWP
      - FUSION_TILT
      - FUSION_AZIMUTH
      - FUSION_HORIZON
      - FUSION_INVERTER_KW
      - FUSION_CURTAILED
      - FUSION_LATITUDE
      - FUSION_LONGITUDE
      - FUSION_TIMEZONE
      - FUSION_START
      - FUSION_HOME_ASSISTANT_URL
      - FUSION_HOME_ASSISTANT_STATISTICS
      - FUSION_OPEN_METEO_URL
      - FUSION_OPEN_METEO_HISTORY_URL
      - HOME_ASSISTANT_TOKEN
      - OPEN_METEO_API_KEY
      - FORECAST_SOLAR_API_KEY
      - SOLCAST_API_KEY
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    stop_grace_period: 30s

volumes:
  home:
