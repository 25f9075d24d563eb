"""A policy's name and options, as in `pilot:size=3,order=lifetime`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

Value = bool | int | str
MAX_PILOT_SIZE = 100_000

# Each option is a whole number, a switch, or one of a few words.
OPTIONS: dict[str, dict[str, type | tuple[str, ...]]] = {
    "pilot": {
        "size": int,
        "positives_needed": int,
        "order": ("uniform", "lifetime", "shortest"),
        "subsample": bool,
    },
    "naive": {},
    "risk_first": {},
    "thompson": {"prior": ("fitted", "uniform")},
    "adaptive_greedy": {"order": ("uniform", "lifetime"), "subsample": bool},
    "lookahead": {"length": bool, "risk": bool, "setting": bool, "age": bool},
}
_SWITCHES = {
    "true": True,
    "on": True,
    "yes": True,
    "1": True,
    "false": False,
    "off": False,
    "no": False,
    "0": False,
}


@dataclass(frozen=True)
class PolicySpec:
    name: str
    options: Mapping[str, Value] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.name not in OPTIONS:
            raise ValueError(f"There is no policy '{self.name}'. Choose from: {', '.join(OPTIONS)}.")
        checked = {key: self._checked(key, value) for key, value in self.options.items()}
        object.__setattr__(self, "options", checked)

    def _checked(self, key: str, value: Value) -> Value:
        known = OPTIONS[self.name]
        if key not in known:
            offer = f"Its options are: {', '.join(known)}." if known else "It takes none."
            raise ValueError(f"The policy {self.name} has no option '{key}'. {offer}")
        kind, text = known[key], str(value).lower()
        if isinstance(kind, tuple):
            if text not in kind:
                raise ValueError(f"{key} must be one of {', '.join(kind)}, not '{value}'.")
            return text
        if kind is bool:
            if text not in _SWITCHES:
                raise ValueError(f"{key} must be true or false, not '{value}'.")
            return _SWITCHES[text]
        if not (text.isascii() and text.isdigit() and len(text) < 10 and 1 <= int(text) <= MAX_PILOT_SIZE):
            raise ValueError(f"{key} must be a whole number from 1 to {MAX_PILOT_SIZE:,}, not '{value}'.")
        return int(text)

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        name, _, rest = text.partition(":")
        options: dict[str, Value] = {}
        for part in filter(str.strip, rest.split(",")):
            key, equals, value = (piece.strip() for piece in part.partition("="))
            if key in options:
                raise ValueError(f"The option '{key}' is given twice in '{text}'.")
            options[key] = value if equals else "true"
        return cls(name.strip(), options)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Value | None]) -> "PolicySpec":
        options = {key: value for key, value in settings.items() if key != "name" and value is not None}
        return cls(str(settings.get("name")), options)

    def to_settings(self) -> dict[str, Value]:
        return {"name": self.name, **self.options}

    def __str__(self) -> str:
        options = ",".join(f"{key}={str(value).lower()}" for key, value in self.options.items())
        return f"{self.name}:{options}" if options else self.name
