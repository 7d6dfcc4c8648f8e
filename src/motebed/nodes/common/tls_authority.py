"""Makes the run's CA and signs certificates. This is the only module that imports `cryptography`.

Keys are RSA-2048, which every client accepts. Its signatures have one length, so a simulated handshake has
the same size in every run although the keys are random. A key takes long to make, so a process makes two:
the CA's, and one that all nodes share.
"""

import hashlib
from datetime import datetime
from functools import cache
from ipaddress import IPv4Address
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from motebed.nodes.common.tls_identity import Identity, Subject

_PEM = serialization.Encoding.PEM
_USES = (
    "digital_signature content_commitment key_encipherment data_encipherment key_agreement "
    "key_cert_sign crl_sign encipher_only decipher_only"
)


@cache
def _key(owner: str) -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, 2048)


def _name(common: str) -> x509.Name:
    shortened = common.encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, shortened)])


def _draft(name: x509.Name, key: rsa.RSAPrivateKey, *uses: str) -> x509.CertificateBuilder:
    """Begins a certificate that is valid by the real clock and by every virtual one."""
    digest = hashlib.sha256(name.public_bytes() + key.public_key().public_numbers().n.to_bytes(256)).digest()
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(int.from_bytes(b"\x01" + digest[:15]))
        .not_valid_before(datetime.fromisoformat("1970-01-01T00:00Z"))
        .not_valid_after(datetime.fromisoformat("2049-12-31T00:00Z"))
        .add_extension(x509.BasicConstraints("key_cert_sign" in uses, None), critical=True)
        .add_extension(x509.KeyUsage(**{use: use in uses for use in _USES.split()}), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


@cache
def _run_ca() -> x509.Certificate:
    name, key = _name("motebed run CA"), _key("ca")
    return _draft(name, key, "key_cert_sign", "crl_sign").issuer_name(name).sign(key, hashes.SHA256())


@cache
def _read_key(text: str) -> Any:
    return serialization.load_pem_private_key(text.encode(), None)


def _sign(draft: x509.CertificateBuilder, ca: x509.Certificate, key: Any) -> x509.Certificate:
    draft = draft.issuer_name(ca.subject)
    for extension in ca.extensions:
        if isinstance(extension.value, x509.SubjectKeyIdentifier):
            mark = x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(extension.value)
            draft = draft.add_extension(mark, critical=False)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        return draft.sign(key, hashes.SHA256() if isinstance(key, rsa.RSAPrivateKey) else None)
    # ECDSA's signatures vary in length, so we wait for one of the usual length.
    usual = 2 * ((key.key_size + 7) // 8) + 7
    while len((certificate := draft.sign(key, hashes.SHA256())).signature) != usual:
        pass
    return certificate


def identity_of(node: str, subject: Subject) -> Identity:
    """Returns the node's own files where it has them, and makes the rest."""
    tls = subject.tls
    trusted = tls.ca.text if tls and tls.ca else _run_ca().public_bytes(_PEM).decode()
    if tls and tls.cert and tls.key:
        return Identity(trusted, tls.cert.text, tls.key.text)
    if tls and tls.ca_key:
        ca, signer = x509.load_pem_x509_certificate(trusted.encode()), _read_key(tls.ca_key.text)
    else:
        ca, signer = _run_ca(), _key("ca")
    key = _key("nodes")
    names = [*map(x509.DNSName, subject.names), *(x509.IPAddress(IPv4Address(a)) for a in subject.addresses)]
    both_ends = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    draft = (
        _draft(_name(node), key, "digital_signature", "key_encipherment")
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(both_ends, critical=False)
    )
    # A CA that is not its own issuer is a link of the chain, which the other end needs to see.
    chain = [_sign(draft, ca, signer), *([ca] if ca.issuer != ca.subject else [])]
    secret = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(trusted, "".join(each.public_bytes(_PEM).decode() for each in chain), secret.decode())


def has_ecdsa_key(certificates: bytes) -> bool:
    """Says whether the first certificate of a PEM file is for an ECDSA key."""
    return isinstance(x509.load_pem_x509_certificate(certificates).public_key(), ec.EllipticCurvePublicKey)
