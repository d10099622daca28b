"""What the service keeps, in SQLite or PostgreSQL.

Each module holds the statements for one table. Its functions take a connection, so that a caller
can put several in one transaction. Locks are taken in one order: events, policies, traffic.
"""
