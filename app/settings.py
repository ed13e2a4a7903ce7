"""The service's settings, read from `FGT_PRICER_*` environment variables."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "FGT_PRICER_"


class ServiceSettings(BaseSettings):
    """Each field is the variable of the same name in capitals, after the prefix."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: int = Field(default=1, ge=1)
    max_body_bytes: int = Field(default=32 * 2**20, gt=0)
    time_limit: float = Field(default=10.0, gt=0)
    memory_limit_bytes: int = Field(default=2 * 2**30, gt=0)
