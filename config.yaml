# The Home Assistant add-on. The Supervisor builds it from this file's folder and can see no other,
# so the file stands beside the Dockerfile and the package.
name: Fusion
slug: fusion
version: "0.3.0"
description: How much energy your solar roof will give in the coming days, and how sure that is
arch:
  - aarch64
  - amd64
# The image has its own.
init: false
homeassistant_api: true
# The entry point needs SUPERVISOR_TOKEN, which newer Supervisors will give only on request.
supervisor_api_tcp: true
discovery:
  - fusion

ingress: true
ingress_port: 8321
panel_title: Solar forecast
panel_icon: mdi:solar-power-variant
panel_admin: false
ports:
  8321/tcp: null
# /health fails until the first run has ended, and a restart mends none of its problems.
watchdog: http://[HOST]:[PORT:8321]/alive

# The add-on is stopped for a backup, so the database is not copied in the middle of a write.
backup: cold
backup_exclude:
  - home/backups
  - home/cache
  - home/tables
  - home/.tables.json
timeout: 30

options: {}
schema:
  kwp: match(^[0-9. ]+$)
  tilt: match(^[A-Za-z0-9. ]*$)?
  azimuth: match(^[A-Za-z0-9. -]*$)?
  horizon: str?
  inverter_kw: float(0,)?
  curtailed: bool?
  home_assistant_statistics: str?
  token: password?
