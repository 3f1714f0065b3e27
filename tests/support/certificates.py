"""Throwaway certificates for the brokers on loopback."""

import trustme
from cryptography.hazmat.primitives import serialization


def write_certificates(folder):
    """ca.pem and other-ca.pem; server.pem and client.pem, each with its key."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name in ("server", "client"):
        issued = authority.issue_cert("127.0.0.1", common_name=name)
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        for_java = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (folder / f"{name}.pem").write_bytes(for_java + issued.cert_chain_pems[0].bytes())
    return folder
