"""A client for the sensorfuse service, with safe retries and subscriptions that resume."""

from sensorfuse_client._async import AsyncClient
from sensorfuse_client._errors import ClientError, ProblemError, UnavailableError
from sensorfuse_client._shapes import Episode, Notice, Page, Preview, Result, SensorSettings, Session, Smoothed, Summary
from sensorfuse_client._sync import Client

__version__ = "0.1.0"
__all__ = [
    "AsyncClient",
    "Client",
    "ClientError",
    "Episode",
    "Notice",
    "Page",
    "Preview",
    "ProblemError",
    "Result",
    "SensorSettings",
    "Session",
    "Smoothed",
    "Summary",
    "UnavailableError",
]
