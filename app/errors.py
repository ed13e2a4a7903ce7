"""The refusal of a whole request, which any part of the service may raise."""


class ServiceError(Exception):
    """A refusal that concerns no one field. Its code is one of `jobs.problems.KINDS`."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail
