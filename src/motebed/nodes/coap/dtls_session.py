"""Runs one DTLS session in memory, by OpenSSL. Python's `ssl` has no DTLS, so this calls the library."""

import ctypes
import os
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_long, c_uint, c_uint64, c_ulong, c_void_p
from functools import cache
from typing import Any

from motebed.nodes.coap.dtls_settings import PreSharedKey
from motebed.nodes.node import NodeError

# RFC 7252, 9.1.3.1, demands the first. From OpenSSL 3.2 its short tag needs security level 0.
_CIPHERS = b"PSK-AES128-CCM8:PSK-AES128-GCM-SHA256:PSK-AES128-CBC-SHA256:@SECLEVEL=0"
_MTU = 1400
_LARGEST_RECORD = 1 << 15
# The values of these names in OpenSSL's headers.
_NO_QUERY_MTU, _COOKIE_EXCHANGE, _NO_TICKET = 0x1000, 0x2000, 0x4000
_SET_MTU, _GET_TIMEOUT, _HANDLE_TIMEOUT, _SET_MIN_PROTO_VERSION = 17, 73, 74, 123
_DTLS1_2_VERSION = 0xFEFD
_WANT_READ = 2

_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "DTLS_method": (c_void_p,),
    "SSL_CTX_new": (c_void_p, c_void_p),
    "SSL_CTX_ctrl": (c_long, c_void_p, c_int, c_long, c_void_p),
    "SSL_CTX_set_options": (c_uint64, c_void_p, c_uint64),
    "SSL_CTX_set_cipher_list": (c_int, c_void_p, c_char_p),
    "SSL_CTX_set_psk_client_callback": (None, c_void_p, c_void_p),
    "SSL_CTX_set_psk_server_callback": (None, c_void_p, c_void_p),
    "SSL_CTX_set_cookie_generate_cb": (None, c_void_p, c_void_p),
    "SSL_CTX_set_cookie_verify_cb": (None, c_void_p, c_void_p),
    "SSL_new": (c_void_p, c_void_p),
    "SSL_free": (None, c_void_p),
    "SSL_set_bio": (None, c_void_p, c_void_p, c_void_p),
    "SSL_set_accept_state": (None, c_void_p),
    "SSL_set_connect_state": (None, c_void_p),
    "SSL_ctrl": (c_long, c_void_p, c_int, c_long, c_void_p),
    "SSL_read": (c_int, c_void_p, c_void_p, c_int),
    "SSL_write": (c_int, c_void_p, c_char_p, c_int),
    "SSL_get_error": (c_int, c_void_p, c_int),
    "SSL_is_init_finished": (c_int, c_void_p),
    "BIO_s_mem": (c_void_p,),
    "BIO_new": (c_void_p, c_void_p),
    "BIO_read": (c_int, c_void_p, c_void_p, c_int),
    "BIO_write": (c_int, c_void_p, c_char_p, c_int),
    "ERR_clear_error": (None,),
    "ERR_get_error": (c_ulong,),
    "ERR_reason_error_string": (c_char_p, c_ulong),
}
"""The type of each function's result, and then those of its arguments."""


class DtlsError(Exception):
    """Says why a session has ended."""


@cache
def _openssl() -> Any:
    try:
        library = ctypes.CDLL("libssl.so.3")
    except OSError:
        raise NodeError("DTLS needs OpenSSL 3 (libssl.so.3), which is not on this machine") from None
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def _give(target: int, data: bytes) -> int:
    ctypes.memmove(target, data, len(data))
    return len(data)


class _Context:
    """Owns OpenSSL's context for one key, and keeps its callbacks alive."""

    def __init__(self, psk: PreSharedKey) -> None:
        lib, identity, key, cookie = _openssl(), psk.identity.encode(), psk.key.encode(), os.urandom(16)

        def as_client(_: int, hint: bytes, name: int, name_room: int, secret: int, room: int) -> int:
            _give(name, identity + b"\0")
            return _give(secret, key)

        def as_server(_: int, name: bytes, secret: int, room: int) -> int:
            return _give(secret, key) if name == identity else 0

        # The cookie is there for its round trip. A run has no forged addresses to defend against.
        def make_cookie(_: int, target: int, length: Any) -> int:
            length[0] = _give(target, cookie)
            return 1

        def check_cookie(_: int, given: int, length: int) -> int:
            return ctypes.string_at(given, length) == cookie

        pointer = c_void_p
        self._callbacks = {
            "psk_client_callback": CFUNCTYPE(c_uint, pointer, c_char_p, pointer, c_uint, pointer, c_uint)(
                as_client
            ),
            "psk_server_callback": CFUNCTYPE(c_uint, pointer, c_char_p, pointer, c_uint)(as_server),
            "cookie_generate_cb": CFUNCTYPE(c_int, pointer, pointer, POINTER(c_uint))(make_cookie),
            "cookie_verify_cb": CFUNCTYPE(c_int, pointer, pointer, c_uint)(check_cookie),
        }
        self.handle = lib.SSL_CTX_new(lib.DTLS_method())
        if not self.handle or not lib.SSL_CTX_set_cipher_list(self.handle, _CIPHERS):
            raise NodeError("this machine's OpenSSL has no DTLS with pre-shared keys")
        lib.SSL_CTX_ctrl(self.handle, _SET_MIN_PROTO_VERSION, _DTLS1_2_VERSION, None)
        lib.SSL_CTX_set_options(self.handle, _NO_QUERY_MTU | _COOKIE_EXCHANGE | _NO_TICKET)
        for name, callback in self._callbacks.items():
            getattr(lib, f"SSL_CTX_set_{name}")(self.handle, callback)


_context_for = cache(_Context)


class Session:
    """Is one end of a session. It does no I/O: after each call, send what `take_output` returns."""

    def __init__(self, psk: PreSharedKey, *, is_server: bool) -> None:
        self._lib = lib = _openssl()
        self._ssl = lib.SSL_new(_context_for(psk).handle)
        self._incoming, self._outgoing = lib.BIO_new(lib.BIO_s_mem()), lib.BIO_new(lib.BIO_s_mem())
        lib.SSL_set_bio(self._ssl, self._incoming, self._outgoing)
        (lib.SSL_set_accept_state if is_server else lib.SSL_set_connect_state)(self._ssl)
        lib.SSL_ctrl(self._ssl, _SET_MTU, _MTU, None)

    def __del__(self) -> None:
        if hasattr(self, "_ssl"):
            self._lib.SSL_free(self._ssl)

    @property
    def is_established(self) -> bool:
        return bool(self._lib.SSL_is_init_finished(self._ssl))

    @property
    def timeout(self) -> float | None:
        """Returns the seconds until `retransmit` is due, or None."""
        time = (c_long * 2)()
        return time[0] + time[1] / 1e6 if self._lib.SSL_ctrl(self._ssl, _GET_TIMEOUT, 0, time) else None

    def feed(self, datagram: bytes) -> None:
        self._lib.BIO_write(self._incoming, datagram, len(datagram))

    def read(self) -> bytes | None:
        """Goes on with the handshake, and returns the next message, if there is one. Raises DtlsError."""
        buffer = ctypes.create_string_buffer(_LARGEST_RECORD)
        self._lib.ERR_clear_error()
        if (size := self._lib.SSL_read(self._ssl, buffer, len(buffer))) > 0:
            return ctypes.string_at(buffer, size)
        if self._lib.SSL_get_error(self._ssl, size) != _WANT_READ:
            raise self._error("closed by the peer")
        return None

    def write(self, message: bytes) -> None:
        self._lib.ERR_clear_error()
        if self._lib.SSL_write(self._ssl, message, len(message)) <= 0:
            raise self._error("it could not write")

    def retransmit(self) -> None:
        self._lib.ERR_clear_error()
        if self._lib.SSL_ctrl(self._ssl, _HANDLE_TIMEOUT, 0, None) < 0:
            raise self._error("the handshake timed out")

    def take_output(self) -> bytes:
        """Returns what is to be sent. With a pre-shared key, a whole flight fits one datagram."""
        buffer = ctypes.create_string_buffer(_LARGEST_RECORD)
        return ctypes.string_at(buffer, max(0, self._lib.BIO_read(self._outgoing, buffer, len(buffer))))

    def _error(self, otherwise: str) -> DtlsError:
        reason = self._lib.ERR_reason_error_string(self._lib.ERR_get_error())
        return DtlsError(reason.decode() if reason else otherwise)
