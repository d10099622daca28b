from armchair.cli.store_options import DatabaseUrl, State


def command(state: State = None, database: DatabaseUrl = None) -> None:
    """Move a stopped service's SQLite state into an empty PostgreSQL database.

    All of it arrives, or none. The SQLite file is left as it was.
    """
    from armchair.config import Config
    from armchair.store.transfer import describe, move
    from bandits.errors import InputError

    config = Config.of(state=state, database=database)
    if config.database is None:
        raise InputError("--database: give the URL of the PostgreSQL database to move to.")
    source, target = config.model_copy(update={"database": None}), config.open_database()
    counts = move(source.open_database(), target)
    print(f"Moved to {target} ({describe(counts)}).")
