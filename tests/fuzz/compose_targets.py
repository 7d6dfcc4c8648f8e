"""The Compose reader and its env files, as fuzz targets."""

from fuzz.targets import load, target

SCENARIO = b"compose: compose.yaml\nduration: 1s\n"
COMPOSE = """\
x-base: &base {image: "x:${TAG:-1}", restart: on-failure}
services:
  a:
    <<: *base
    command: run "$$A" ${B-${C:+d}}
    environment: [A=1, B]
    volumes: [v:/v:ro, ./new:/n, {type: bind, source: ., target: /b}]
    depends_on: {b: {condition: service_healthy}}
    deploy: {replicas: 2}
  b:
    <<: *base
    healthcheck: {test: [CMD, x], interval: 1m30s, retries: 2}
    networks: {n: {aliases: [c]}}
    secrets: [s]
volumes: {v: }
secrets: {s: {file: compose.yaml}}
"""


@target(COMPOSE)
def compose_file(data):
    load(SCENARIO, **{"compose.yaml": data})


@target("# note\nexport A=\"a\\n${B:-c}\"\nB='$x' # y\nC: $A\nD\n")
def env_file(data):
    load(SCENARIO, **{"compose.yaml": b"services: {a: {image: x, env_file: .env}}", ".env": data})
