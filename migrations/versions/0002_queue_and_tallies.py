"""The job queue, and the triggers that keep the running totals."""

from alembic import op
from procrastinate.schema import SchemaManager

revision = "0002"
down_revision = "0001"

# For each table, what one row adds: (kind, label, amount). A null label adds nothing.
TALLIES = {
    "openings": "('queue', queue, 1), ('waiting', '', waiting)",
    "cases": "('stage', CASE WHEN status = 'active' THEN stage WHEN merged_into_pk IS NULL THEN status END, 1)",
    "contacts": """
        ('state', CASE WHEN merged_into_pk IS NULL THEN state END, 1),
        ('result', to_char(tested_on, 'YYYY-MM-DD') || ' ' || result, 1),
        ('coverage', CASE WHEN merged_into_pk IS NULL THEN
            CASE WHEN age < 18 THEN '0-17' WHEN age < 40 THEN '18-39' WHEN age < 65 THEN '40-64'
                 WHEN age >= 65 THEN '65+' ELSE 'unknown' END || ' ' || COALESCE(result, 'untested') END, 1)
    """,
    "assignments": """
        ('assignment', status, 1),
        ('used', CASE WHEN status IN ('open', 'collected', 'resulted') THEN to_char(day, 'YYYY-MM-DD') END, 1)
    """,
}
EVENTS = {"insert": {"NEW": 1}, "update": {"OLD": -1, "NEW": 1}, "delete": {"OLD": -1}}


def upgrade() -> None:
    driver = op.get_bind().connection.driver_connection
    assert driver is not None
    driver.execute(SchemaManager.get_schema())
    for table, entries in TALLIES.items():
        # The same totals counted afresh, for `nexttest check`.
        driver.execute(f"""
            CREATE VIEW {table}_tallied AS
            SELECT outbreak_pk, kind, area_key, label, sum(amount) AS n
            FROM {table}, LATERAL (VALUES {entries}) AS entry (kind, label, amount)
            WHERE label IS NOT NULL GROUP BY 1, 2, 3, 4
        """)
        for event, sides in EVENTS.items():
            changes = " UNION ALL ".join(
                f"SELECT *, {sign} AS sign FROM {side}_rows" for side, sign in sides.items()
            )
            driver.execute(f"""
                CREATE FUNCTION tally_{table}_{event}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                    INSERT INTO tallies (outbreak_pk, kind, area_key, label, n)
                    SELECT outbreak_pk, kind, area_key, label, sum(sign * amount)
                    FROM ({changes}) AS changes, LATERAL (VALUES {entries}) AS entry (kind, label, amount)
                    WHERE label IS NOT NULL GROUP BY 1, 2, 3, 4 HAVING sum(sign * amount) <> 0
                    ON CONFLICT (outbreak_pk, kind, area_key, label) DO UPDATE SET n = tallies.n + excluded.n;
                    RETURN NULL;
                END $$;
                CREATE TRIGGER tally_{event} AFTER {event} ON {table}
                REFERENCING {" ".join(f"{side} TABLE AS {side}_rows" for side in sides)}
                FOR EACH STATEMENT EXECUTE FUNCTION tally_{table}_{event}()
            """)
    # Rows of these two change all day, and dead ones would slow the heads of the queues.
    for table in ("openings", "tallies"):
        driver.execute(f"ALTER TABLE {table} SET (autovacuum_vacuum_scale_factor = 0.02, fillfactor = 70)")
