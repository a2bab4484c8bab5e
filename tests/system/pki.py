"""Throwaway certificates."""

import ssl
import subprocess


class Pki:
    def __init__(self, folder):
        self.folder = folder
        self.issue("authority", "-addext", "keyUsage=keyCertSign")
        self.issue_leaf("server")

    def issue(self, name, *options):
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={name}", "-keyout",
                        f"{name}.key", "-out", f"{name}.pem", *options],
                       cwd=self.folder, check=True, capture_output=True)

    def issue_leaf(self, name):
        self.issue(name, "-CA", "authority.pem", "-CAkey", "authority.key",
                   "-addext", "subjectAltName=DNS:localhost")

    def flags(self, *options):
        files = f"ssl_chain_cert={self.folder}/server.pem,ssl_key={self.folder}/server.key"
        return ["-Z", "-o", ",".join([files, *options])]

    def client_context(self, identity=None):
        context = ssl.create_default_context(cafile=self.folder / "authority.pem")
        if identity:
            context.load_cert_chain(*(self.folder / f"{identity}.{end}" for end in ("pem", "key")))
        return context
