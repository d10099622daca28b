"""Why the service turns a request down. Plain `InputError` is answered with 422."""

from bandits.errors import InputError


class Refusal(InputError):
    """A request that cannot be met, with the HTTP status that says why."""

    status = 400


class Unauthorized(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class Gone(Refusal):
    status = 410


class TooLarge(Refusal):
    status = 413


class WrongMediaType(Refusal):
    status = 415


class Unstorable(Refusal):
    """The database works, but refuses a value."""

    status = 422


class OutOfRange(Refusal):
    status = 422


class NotShown(Refusal):
    """A reward does not name an arm that its event showed."""

    status = 422


class Busy(Refusal):
    status = 429


class Unavailable(Refusal):
    """Nothing was acknowledged, and the same request may be sent again."""

    status = 503


def status_of(error: InputError) -> int:
    return error.status if isinstance(error, Refusal) else 422
