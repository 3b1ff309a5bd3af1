"""Reads public keys from Haiilo's WebCrypto wrapper, a JWK, a JWK Set or PEM.

Errors are ValueErrors whose message completes "the key document ...".
"""

import base64
import json
import re
from collections.abc import Sequence
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey, RSAPublicNumbers
from cryptography.hazmat.primitives.serialization import load_der_public_key
from jwt.algorithms import RSAAlgorithm
from jwt.utils import from_base64url_uint

from token_exchange.core.errors import quoted
from token_exchange.core.jws import ALGORITHMS, PublicKey
from token_exchange.core.text import decode_text, parse_json

MAX_DOCUMENT_BYTES = 64 * 1024
MIN_KEY_BITS = 2048

Keys = tuple[PublicKey, ...]

_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z ]{1,40})-----([^-]*)-----END \1-----")
_PRIVATE = "holds a private key; publish the public half only, and replace this key"


def parse_key_document(data: bytes) -> Keys:
    if len(data) > MAX_DOCUMENT_BYTES:
        raise ValueError("is larger than 64 KiB")
    text = decode_text(data)
    return keys_in(parse_json(text) if text.startswith(("{", "[", '"')) else text)


def keys_in(document: object) -> Keys:
    """The keys of a document that is PEM text, or JSON that was already parsed."""
    match document:
        case str():
            return _from_pem(document)
        case {"keys": list(members)}:
            return _from_set(members)
        case {"key": dict(jwk), **wrapper}:
            return (_from_jwk(jwk, _wrapper_algorithm(wrapper.get("alg"))),)
        case {"kty": _}:
            return (_from_jwk(document),)
    raise ValueError("is not Haiilo's key wrapper, a JWK, a JWK Set or PEM")


def as_jwk_set(keys: Sequence[PublicKey]) -> str:
    members = [{**RSAAlgorithm.to_jwk(key.rsa, as_dict=True), "alg": key.algorithm} for key in keys]
    return json.dumps({"keys": members})


def _from_set(members: list[Any]) -> Keys:
    keys, problem = [], "is a JWK Set with no keys"
    for member in members:
        try:
            keys.append(_from_jwk(member))
        except ValueError as error:  # RFC 7517 section 5: skip keys of other kinds.
            problem = str(error)
    if not keys:
        raise ValueError(problem)
    return tuple(keys)


def _wrapper_algorithm(webcrypto: object) -> str | None:
    match webcrypto:
        case None:
            return None
        case {"name": str(name), "hash": {"name": str(digest)} | str(digest)} if (
            name.upper() == "RSASSA-PKCS1-V1_5"
        ):
            return digest.upper().replace("SHA-", "RS")
    raise ValueError("has an 'alg' that is not RSASSA-PKCS1-v1_5 with a hash")


def _from_jwk(jwk: Any, wrapper_algorithm: str | None = None) -> PublicKey:
    if not isinstance(jwk, dict) or str(jwk.get("kty")).strip().upper() != "RSA":
        raise ValueError("holds no RSA key: 'kty' is missing or something else")
    if "d" in jwk:
        raise ValueError(_PRIVATE)
    operations = jwk.get("key_ops") or ["verify"]
    for_verifying = isinstance(operations, list) and "verify" in operations
    if jwk.get("use") not in (None, "sig") or not for_verifying:
        raise ValueError("holds a key that is not meant for verifying signatures")
    algorithm = jwk.get("alg") or wrapper_algorithm
    if algorithm not in (None, *ALGORITHMS):
        raise ValueError(f"declares {quoted(algorithm)}, not one of {', '.join(ALGORITHMS)}")
    if wrapper_algorithm not in (None, algorithm):
        raise ValueError("declares one algorithm in its wrapper and another in its key")
    numbers = RSAPublicNumbers(_number(jwk, "e"), _number(jwk, "n"))
    try:
        rsa = numbers.public_key()
    except ValueError:
        raise ValueError("has an 'n' and an 'e' that make no RSA key") from None
    return _strong_key(rsa, algorithm)


def _number(jwk: dict[str, Any], name: str) -> int:
    value = jwk.get(name)
    digits = "".join(value.split()).rstrip("=") if isinstance(value, str) else ""
    # Checked first, because the decoder skips what it does not know and would make another key.
    if not re.fullmatch(r"[A-Za-z0-9+/_-]+", digits) or len(digits) % 4 == 1:
        raise ValueError(f"has no base64url number as '{name}'")
    return from_base64url_uint(digits)


def _from_pem(text: str) -> Keys:
    if "PRIVATE KEY-----" in text:
        raise ValueError(_PRIVATE)
    blocks = _PEM_BLOCK.findall(text)
    # In a chain only the first certificate is the signer's. The others are its CAs'.
    leaf = [(label, body) for label, body in blocks if label == "CERTIFICATE"][:1]
    bare = [(label, body) for label, body in blocks if label.endswith("PUBLIC KEY")]
    if not leaf and not bare:
        raise ValueError("is neither JSON nor a PEM public key or certificate")
    return tuple(_strong_key(_load_block(label, body), None) for label, body in leaf + bare)


def _load_block(label: str, body: str) -> object:
    try:
        der = base64.b64decode("".join(body.split()), validate=True)
        if label == "CERTIFICATE":
            return x509.load_der_x509_certificate(der).public_key()
        return load_der_public_key(der)
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise ValueError(f"has a damaged PEM {label.lower()}") from None


def _strong_key(key: object, algorithm: str | None) -> PublicKey:
    if not isinstance(key, RSAPublicKey):
        raise ValueError("holds no RSA key")
    if key.key_size < MIN_KEY_BITS:
        raise ValueError(f"holds a {key.key_size}-bit key, and {MIN_KEY_BITS} bits are the least")
    return PublicKey(key, algorithm)
