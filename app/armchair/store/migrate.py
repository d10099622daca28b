"""Bringing a store to this release's format. Alembic's revision ids are the format versions."""

from pathlib import Path

from sqlalchemy import Connection, inspect, select

from armchair.store.database import Database, take_turns
from armchair.store.schema import metadata, store_format
from bandits.errors import InputError

FORMAT_VERSION = 2


def migrate(database: Database) -> None:
    """Create or upgrade the tables in one transaction. Replicas that start together take turns."""
    database.make_folder()
    # A server must start on a full disk too, or nothing could be deleted.
    with database.writing(patient=True, freeing=True) as connection:
        take_turns(connection, "migrate")
        if _version(connection, database) < FORMAT_VERSION:
            _upgrade(connection)


def require_current(database: Database) -> None:
    """Refuse a store that cannot be read as it is."""
    if database.file and not database.file.is_file():
        raise InputError(f"{database.file.parent} holds no state. Check --state.")
    with database.reading() as connection:
        if _version(connection, database) != FORMAT_VERSION:
            raise InputError(
                f"{database} holds no state in format {FORMAT_VERSION}. Check the address, "
                "or start `armchair serve` on it once to upgrade it."
            )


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


def _upgrade(connection: Connection) -> None:
    # Imported here, since nearly every start finds nothing to do.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    command.upgrade(config, str(FORMAT_VERSION))
