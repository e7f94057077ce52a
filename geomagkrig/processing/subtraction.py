"""Names that now live with the survey."""

from geomagkrig.survey.survey import noted, subtracted

__all__ = ["noted", "subtracted"]
