"""Bringing a store to this release's format. Alembic's revision ids are the format versions."""

from pathlib import Path

from sqlalchemy import Connection, inspect, select

from armchair.store.database import Database, take_turns
from armchair.store.schema import metadata, store_format
from bandits.errors import InputError

FORMAT_VERSION = 3


def migrate(database: Database, to: int = FORMAT_VERSION) -> None:
    """Create or upgrade the tables in one transaction. Replicas that start together take turns."""
    database.make_folder()
    # A server must start on a full disk too, or nothing could be deleted.
    with database.writing(patient=True, freeing=True) as connection:
        take_turns(connection, "migrate")
        if _version(connection, database) < to:
            _upgrade(connection, to)


def format_of(database: Database) -> int:
    """Refuse a store that holds no state, or one that this release cannot read."""
    if database.file and not database.file.is_file():
        raise InputError(f"{database.file.parent} holds no state. Check --state.")
    with database.reading() as connection:
        if not (version := _version(connection, database)):
            raise InputError(f"{database} holds no state. Check the address.")
    return version


def _version(connection: Connection, database: Database) -> int:
    tables = set(inspect(connection).get_table_names())
    if store_format.name not in tables:
        if taken := tables & {*metadata.tables, "alembic_version"}:
            raise InputError(
                f"{database} holds another program's tables ({', '.join(sorted(taken))}). "
                "Give Armchair a database of its own."
            )
        return 0
    version: int = connection.execute(select(store_format.c.version)).scalar_one()
    if version > FORMAT_VERSION:
        raise InputError(
            f"{database} is in format {version}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade Armchair."
        )
    return version


def _upgrade(connection: Connection, to: int) -> None:
    # Imported here, since nearly every start finds nothing to do.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    command.upgrade(config, str(to))
