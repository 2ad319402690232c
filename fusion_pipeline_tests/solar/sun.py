from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.util.days import Days


def sun_on(day, site):
    hours = Days(day, day).hours(site.timezone)
    return hours.join(sun_and_clear_sky(site, hours))
