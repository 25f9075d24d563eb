"""SQL that finds what an id in a file leads to.

The LIMIT makes each a walk along an index, whatever the planner believes of a table that is growing fast.
"""


def contact_named(id: str) -> str:
    """`pk` follows a merge. `name` is the one held under this very id."""
    return f"""LATERAL (SELECT COALESCE(merged_into_pk, pk) AS pk, name FROM contacts
                        WHERE outbreak_pk = %(outbreak)s AND id = {id} LIMIT 1)"""


def case_named(id: str) -> str:
    return f"""LATERAL (SELECT * FROM cases WHERE outbreak_pk = %(outbreak)s AND id = {id} UNION ALL
                        SELECT * FROM cases WHERE outbreak_pk = %(outbreak)s AND alias = {id} LIMIT 1)"""
