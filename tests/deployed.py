"""The files in deploy/, tried without a container engine. `.ci/install` runs this.

The image's install step runs on a copy of the files that the image would get. The services' commands and settings are
read from the compose file, with only addresses and folders replaced.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest
import yaml

from tests.support import needs
from tests.support.databases import postgres_database
from tests.support.needs import ROOT

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
WEB_COMMAND = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])


def compose_config(env_file):
    command = [needs.program("docker-compose"), "--file", DEPLOY / "compose.yaml", "--env-file", env_file, "config"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture
def services(tmp_path):
    filled = (DEPLOY / "env.example").read_text().replace("POSTGRES_PASSWORD=", "POSTGRES_PASSWORD=sample")
    (tmp_path / "env").write_text(filled)
    config = compose_config(tmp_path / "env")
    assert config.returncode == 0, config.stderr
    return yaml.safe_load(config.stdout)["services"]


def install_as_the_image_does(folder):
    for name in re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE):
        target = folder / "src" / name
        target.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, target)
    step = re.search(r"^RUN (/src/.*)", DOCKERFILE, re.MULTILINE)[1]
    subprocess.run([f"{folder}{part}" for part in step.split()], check=True)
    shutil.rmtree(folder / "src")
    return folder / "opt/tallyport/bin"


def wait_until_healthy(url):
    for _ in range(240):
        try:
            if httpx.get(url, trust_env=False).status_code == 200:
                return
        except httpx.TransportError:
            pass
        time.sleep(0.25)
    pytest.fail(f"{url} did not become healthy")


def test_compose_refuses_to_start_without_a_password():
    config = compose_config(DEPLOY / "env.example")
    assert config.returncode != 0 and "Set POSTGRES_PASSWORD" in config.stderr


def test_only_the_proxy_can_be_reached_from_outside(services):
    assert [name for name, service in services.items() if service.get("ports")] == ["proxy"]


def test_the_systemd_units_start_the_same_commands(services):
    def started(name):
        unit = (DEPLOY / "systemd" / f"tallyport-{name}.service").read_text()
        return shlex.split(re.search(r"^ExecStart=/opt/tallyport/bin/(.*)", unit, re.MULTILINE)[1])

    assert started("web") == [part.replace("0.0.0.0", "127.0.0.1") for part in WEB_COMMAND]
    assert started("worker") == services["worker"]["command"]


def test_the_images_steps_give_a_running_installation(services, tmp_path):
    programs = install_as_the_image_does(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def here(command):
        return [re.sub(r"(0\.0\.0\.0|127\.0\.0\.1):8000", address, part) for part in command]

    with ExitStack() as stack:
        settings = services["web"]["environment"] | {
            "PATH": f"{programs}:{os.environ['PATH']}",
            "HOME": str(tmp_path),
            "TALLYPORT_HOME": str(tmp_path / "home"),
            "TALLYPORT_BACKUP_DIR": str(tmp_path),
            "TALLYPORT_DATABASE_URL": stack.enter_context(postgres_database()),
        }
        options = {"cwd": tmp_path, "env": settings}
        subprocess.run(services["init"]["command"], check=True, **options)
        for name, health in (("web", "healthz"), ("worker", "healthz/jobs")):
            process = stack.enter_context(
                subprocess.Popen(here(services[name].get("command") or WEB_COMMAND), **options)
            )
            stack.callback(process.terminate)
            wait_until_healthy(f"http://{address}/{health}")
        subprocess.run(here(services["web"]["healthcheck"]["test"][1:]), check=True, **options)
        subprocess.run(["tallyport", "backup", "first.zip"], check=True, **options)
        doctor = subprocess.run(
            ["tallyport", "doctor", "--offline", "--json"], capture_output=True, check=True, **options
        )
        assert [found["subject"] for found in json.loads(doctor.stdout)["findings"] if found["health"] != "ok"] == [
            "mail"
        ]
