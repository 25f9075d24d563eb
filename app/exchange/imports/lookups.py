"""SQL that finds what an id in a file leads to: `pk` follows a merge, and `name` is held under this very id.

The LIMIT makes each a walk along an index, whatever the planner believes of a table that is growing fast.
"""

_FOUND = (
    "SELECT COALESCE(merged_into_pk, pk) AS pk, name FROM {} WHERE outbreak_pk = %(outbreak)s AND {} = {}"
)


def contact_named(id: str) -> str:
    return f"LATERAL ({_FOUND.format('contacts', 'id', id)} LIMIT 1)"


def case_named(id: str) -> str:
    return f"LATERAL ({_FOUND.format('cases', 'id', id)} UNION ALL {_FOUND.format('cases', 'alias', id)} LIMIT 1)"
