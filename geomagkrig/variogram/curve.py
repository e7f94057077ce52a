from geomagkrig.variogram.models import anisotropy_metric

__all__ = ["anisotropy_metric"]
