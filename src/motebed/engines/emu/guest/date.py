"""Chooses the date at which a guest starts, which decides whether it accepts a certificate."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime

from motebed.nodes.common.tls_settings import tls_of
from motebed.scenario.plan import Plan

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def _users_certificates(plan: Plan) -> Iterator[bytes]:
    for node in {node.group: node for node in plan.nodes}.values():
        if tls := tls_of(node.settings):
            for pem in filter(None, (tls.ca, tls.cert)):
                yield from _CERTIFICATE.findall(pem.text.encode())
    for content in plan.files.values():
        yield from _CERTIFICATE.findall(content)


def starting_date(plan: Plan, notice: Callable[[str], None]) -> float:
    """Returns the scenario's `date`. Left unset, that moves into the life of the scenario's certificates."""
    if "date" in plan.expanded or not (texts := list(_users_certificates(plan))):
        return plan.date
    from cryptography import x509

    lives = []
    for text in texts:
        # Whoever uses a damaged one will say so.
        with suppress(ValueError):
            certificate = x509.load_pem_x509_certificate(text)
            lives.append(
                (certificate.not_valid_before_utc.timestamp(), certificate.not_valid_after_utc.timestamp())
            )
    if all(start <= plan.date and plan.date + plan.duration < end for start, end in lives):
        return plan.date
    date = max(start for start, _ in lives)
    day = f"{datetime.fromtimestamp(date, UTC):%Y-%m-%d %H:%M:%S}"
    notice(
        f"the guest's clock starts at {day} UTC, when the newest of your certificates begins. `date` sets it"
    )
    return date
