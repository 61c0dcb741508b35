"""moto's S3 server on loopback, with dummy credentials and with faults on request."""

import contextlib
import os
import threading

import fsspec
import pytest
import s3fs
from moto.backends import get_backend
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from ssp_dist.core import retries


class FlakyS3:
    """Refuses each request in `faults` once, and any that `refuses` names; or all, while `down`."""

    def __init__(self):
        self.faults = []
        self.refuses = lambda method, path: False
        self.down = lambda: False
        self._s3 = DomainDispatcherApplication(create_backend_app)

    def __call__(self, environ, respond):
        request = (environ["REQUEST_METHOD"], environ["PATH_INFO"])
        status, code = "403 Forbidden", "AccessDenied"  # which no S3 client retries
        if self.down():
            status, code = "503 Service Unavailable", "ServiceUnavailable"
        elif request in self.faults:
            self.faults.remove(request)
        elif not self.refuses(*request):
            return self._s3(environ, respond)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        respond(status, [("Content-Type", "application/xml")])
        body = f"<Error><Code>{code}</Code><Message>not now</Message></Error>"
        return [] if request[0] == "HEAD" else [body.encode()]


@contextlib.contextmanager
def flaky_s3():
    application = FlakyS3()
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [n for n in os.environ if n.startswith("AWS_") or n.lower().endswith("_proxy")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("AWS_MAX_ATTEMPTS", "1")
        endpoint = f"http://127.0.0.1:{server.server_port}"
        options = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
        patch.setitem(fsspec.config.conf, "s3", options)
        patch.setattr(retries, "QUICK_PAUSES", (0, 0))
        application.files = s3fs.S3FileSystem(**options, use_listings_cache=False)
        application.files.mkdir("bucket")
        yield application
    server.shutdown()
    get_backend("s3").reset()  # moto keeps its buckets in globals
