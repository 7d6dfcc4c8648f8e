"""Makes a user's own CA and certificates with the `openssl` command."""

import subprocess

_KEYS = {"rsa": ["rsa:2048"], "ed25519": ["ed25519"], "ecdsa": ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]}


def make_certificate(folder, name, *, signed_by=None, host=None, kind="ed25519"):
    """Writes NAME.pem and NAME.key. Without `signed_by`, they are a CA's."""
    command = ["openssl", "req", "-x509", "-nodes", "-newkey", *_KEYS[kind], "-subj", f"/CN={name}"]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    if signed_by:
        command += ["-CA", f"{signed_by}.pem", "-CAkey", f"{signed_by}.key"]
        command += ["-addext", "basicConstraints=CA:FALSE"]
    else:
        command += ["-addext", "keyUsage=keyCertSign"]
    if host:
        command += ["-addext", f"subjectAltName=DNS:{host}"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
