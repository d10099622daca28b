"""What names and ids may look like."""

import re
import secrets

from bandits.errors import InputError

POLICY_NAME = re.compile(r"\w[\w.-]{0,99}")
PRINTABLE = re.compile(r"[^\x00-\x1f\x7f]{1,256}")
"""An event's id, or the name of an uploaded file."""

_ID = re.compile(r"[0-9a-f]{16}")


def new_id() -> str:
    """An id for a log or a job."""
    return secrets.token_hex(8)


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def check_id(text: str, field: str) -> str:
    """An id that a client chose: an event's, a user's or a reward's."""
    if not PRINTABLE.fullmatch(text):
        raise InputError(f"{field}: expected 1 to 256 characters, and no control character.")
    return text


def check_policy_name(name: str) -> None:
    if not POLICY_NAME.fullmatch(name):
        raise InputError(
            "name: expected up to 100 letters, digits, dots, hyphens and underscores, "
            "not starting with a dot or a hyphen."
        )
