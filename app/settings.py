"""The service's settings, read from `FGT_PRICER_*` environment variables."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

PREFIX = "FGT_PRICER_"
# prometheus_client's own variable, which it reads as it is imported.
METRICS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


def _words(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not (words := re.findall(r'[^\s,"\[\]]+', value)):
        raise ValueError("holds nothing; unset it, or list values with commas between them")
    return words


def _prefix(value: str) -> str:
    if not re.fullmatch(r"(/[\w.~-]+)*/?", value, re.ASCII):
        raise ValueError("should be a path such as /pricer")
    return value.removesuffix("/")


LogLevel = Literal["DEBUG", "INFO", "WARNING", "ERROR"]
Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_words)]


class ServiceSettings(BaseSettings):
    """Each field is the variable of the same name in capitals, after the prefix."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    root_path: Annotated[str, AfterValidator(_prefix)] = ""
    workers: int = Field(default=1, ge=1)
    processes: int | None = Field(default=None, ge=1)
    max_queue: int = Field(default=64, ge=0)
    max_body_bytes: int = Field(default=32 * 2**20, gt=0)
    max_batch_trades: int = Field(default=50_000, gt=0)
    time_limit: float = Field(default=10.0, gt=0)
    batch_time_limit: float = Field(default=300.0, gt=0)
    memory_limit_bytes: int = Field(default=2 * 2**30, gt=0)
    api_keys: Words = Field(default=(), repr=False)
    cors_origins: Words = ()
    log_level: Annotated[LogLevel, BeforeValidator(str.upper)] = "INFO"
    dask_scheduler: str | None = None
