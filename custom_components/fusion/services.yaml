get_forecast:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: fusion

find_best_window:
  fields:
    config_entry_id:
      required: true
      selector:
        config_entry:
          integration: fusion
    duration:
      required: true
      example: "02:15:00"
      selector:
        duration:
    earliest_start:
      selector:
        datetime:
    latest_end:
      selector:
        datetime:
