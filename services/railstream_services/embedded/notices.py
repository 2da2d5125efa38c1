"""Which alerts of a bridge go to the webhook, and the alert for its silence."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from railstream import wire
from railstream.clock import NS, duration_text
from railstream.report.summary import with_dates
from railstream.results import Alert, Result
from railstream.site.model import Bridge

_SAME_VALUE = 0.02

WHOLE_BRIDGE, SILENT = "(bridge)", "silent"
"""The section and the rule of the alert for silence."""


def _name(alert: Alert) -> str:
    return json.dumps([alert.section, alert.rule])


def body(alert: Alert) -> str:
    """`id` is the same in each attempt to deliver it."""
    identity = hashlib.sha256(wire.encode_result(alert)).hexdigest()[:32]
    return json.dumps({"id": identity, **with_dates(alert.as_dict())})


@dataclass
class Notices:
    heard_s: float
    silent: bool = False
    early: dict[str, str] = field(default_factory=dict)
    """Alerts that were sent from a provisional ending, and that later data have not confirmed yet."""

    def silence(self, bridge: Bridge, now_s: float) -> Alert | None:
        quiet_s, limit_s = now_s - self.heard_s, bridge.silence_limit_s
        if self.silent == (quiet_s > limit_s):
            return None
        self.silent = not self.silent
        state: Literal["firing", "resolved"] = "firing" if self.silent else "resolved"
        message = f"No reading has arrived for more than {duration_text(limit_s)}"
        message = message if self.silent else "Readings are arriving again"
        return Alert(bridge.id, WHOLE_BRIDGE, round(now_s * NS), SILENT, state, "warning", quiet_s, limit_s, message, 0)

    def _confirms(self, alert: Alert) -> bool:
        """Whether it only repeats an early alert, which it replaces either way."""
        sent = self.early.pop(_name(alert), None)
        same = sent is not None and math.isclose(json.loads(sent)["value"], alert.value, rel_tol=_SAME_VALUE)
        return same and alert.state == "firing"

    def to_send(self, results: Iterable[Result], ending: Iterable[Result], idle: bool) -> list[Alert]:
        """The last train before a logger stops must not wait for the next, so an `idle` bridge's ending is sent too."""
        send = [alert for alert in results if isinstance(alert, Alert) and not self._confirms(alert)]
        firing = {_name(one): one for one in ending if isinstance(one, Alert) and one.state == "firing"}
        for name in sorted(self.early.keys() - firing.keys()):
            sent = Alert(**json.loads(self.early.pop(name)))
            send.append(replace(sent, state="resolved", message="The readings that followed did not confirm it"))
        for name, alert in firing.items():
            if idle and name not in self.early:
                self.early[name] = json.dumps(alert.as_dict())
                send.append(alert)
        return send
