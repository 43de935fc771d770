"""The SAM CLI with one part replaced: a function runs under AWS's Runtime Interface Emulator, in no container."""

import platform
import socket
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import samcli
from samcli.cli.main import cli
from samcli.commands.local.cli_common.invoke_context import InvokeContext

PROCESSOR = "arm64" if platform.machine() == "aarch64" else "x86_64"
EMULATOR = Path(samcli.__file__).parent / f"local/rapid/aws-lambda-rie-{PROCESSOR}"


def two_free_addresses():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return [f"127.0.0.1:{listener.getsockname()[1]}" for listener in (one, other)]


class EmulatorRuntime:
    def __init__(self):
        self.running = {}

    def invoke(self, function, event, *_, stdout, **__):
        if function.name not in self.running:
            front, runtime_api = two_free_addresses()
            command = [EMULATOR, "--runtime-interface-emulator-address", front, "--runtime-api-address", runtime_api]
            bootstrap = Path(function.code_abs_path) / function.handler
            process = subprocess.Popen([*command, bootstrap], env=function.env_vars.resolve())
            self.running[function.name] = (process, front)
        process, front = self.running[function.name]
        while process.poll() is None:
            try:
                url = f"http://{front}/2015-03-31/functions/function/invocations"
                with urllib.request.urlopen(url, event.encode()) as reply:
                    return stdout.write_str(reply.read().decode())
            except urllib.error.URLError as error:
                if not isinstance(error.reason, ConnectionRefusedError):
                    raise
                time.sleep(0.02)
        raise RuntimeError(f"the emulator of {function.name} ended with {process.returncode}")


InvokeContext.lambda_runtime = EmulatorRuntime()
InvokeContext._get_container_manager = staticmethod(lambda *_: None)
cli(prog_name="sam")
