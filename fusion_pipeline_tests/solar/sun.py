from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days


def sun_on(day, site):
    return solar_hours(site, Days(day, day))
