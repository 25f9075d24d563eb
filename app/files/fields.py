"""The fields that a column can be read into, and the choices of those that have a fixed set."""

from app.files.rows import COUNT_COLUMNS, LAB_COLUMNS, LINE_COLUMNS

CASE_FIELDS = ("case_id", "case_name", "case_phone", "case_area", "confirmed_on")
_PERSON = (
    "person_id",
    "name",
    "phone",
    "address",
    "area",
    "age",
    "age_unit",
    "listed_on",
    "status",
    "deleted",
)
_EXPOSURE = ("risk", "setting", "last_exposure_on")
_TEST = ("result", "tested_on", "sample_id", "result_id")

# A role is the part that a table plays in an upload.
ROLE_FIELDS: dict[str, tuple[str, ...]] = {
    "line_list": LINE_COLUMNS,
    "lab_results": LAB_COLUMNS,
    "counts": COUNT_COLUMNS,
    "submissions": (*CASE_FIELDS, "key", "deleted"),
    "repeat": (*(name for name in LINE_COLUMNS if name not in CASE_FIELDS), "parent_key"),
    "cases": (*_PERSON, "case_id", "confirmed_on", "person_type", *_EXPOSURE, *_TEST),
    "contacts": (*_PERSON, "case_id", "case_status", "person_type", *_EXPOSURE),
    "people": (*_PERSON, "confirmed_on", "must_test", *_EXPOSURE, *_TEST),
    "links": ("case_id", "contact_id", "case_status", "status", "reversed", "deleted", *_EXPOSURE),
    "tests": ("person_id", "test_status", "deleted", *_TEST),
}
FIELDS = frozenset(name for names in ROLE_FIELDS.values() for name in names)

DATE_FIELDS = frozenset({"last_exposure_on", "listed_on", "tested_on", "confirmed_on"})
ID_FIELDS = frozenset(name for name in FIELDS if name.endswith("_id")) | {"key", "parent_key"}
MAX_LENGTHS = {
    **dict.fromkeys(ID_FIELDS, 128),
    **dict.fromkeys(("name", "case_name", "area", "case_area"), 200),
    **dict.fromkeys(("phone", "case_phone", "chosen_by"), 64),
    "address": 500,
}
# Several columns in one of these fields are joined. In any other, the first that is filled in counts.
JOINERS = {"name": " ", "case_name": " ", "address": ", "}

_YES_NO = ("yes", "no")
_STATUSES = ("case", "contact", "discarded", "event")
CHOICES: dict[str, tuple[str, ...]] = {
    "result": ("positive", "negative", "inconclusive", "withdrawn"),
    "risk": ("high", "medium", "low"),
    "setting": ("household", "work", "school", "healthcare", "travel", "community", "other"),
    "must_test": _YES_NO,
    "deleted": _YES_NO,
    "reversed": _YES_NO,
    "status": _STATUSES,
    "case_status": _STATUSES,
    "person_type": _STATUSES,
    "test_status": ("done", "pending"),
    "age_unit": ("years", "months", "days"),
}


def base(slot: str) -> str:
    """The field of a slot. A row that holds several tests has the slots `result#1`, `result#2` and so on."""
    return slot.partition("#")[0]
