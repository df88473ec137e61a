"""Run the Julia package's own tests on the Julia that sanode uses. Arguments choose test files."""

import os
import subprocess
import sys

from sanode.bridge import hosts, session
from sanode.bridge.juliacall_host import verner_environment
from sanode.errors import JuliaUnavailableError


def main() -> int:
    try:
        host = session.start(download=False).host
    except JuliaUnavailableError as error:
        print(f"The Julia tests did not run. {error}", file=sys.stderr)
        return 1 if os.environ.get("SANODE_REQUIRE_JULIA") else 0
    session.stop()
    program, project, settings = host.program, str(hosts.julia_package()), host.environment
    if host.kind == "juliacall":
        import juliapkg

        program, project = juliapkg.executable(), juliapkg.project()
        settings = verner_environment(project)  # the tests then cover the real Vern9
    tests = hosts.julia_package() / "test" / "runtests.jl"
    command = [program, f"--project={project}", "--startup-file=no", str(tests), *sys.argv[1:]]
    return subprocess.call(command, env=os.environ | settings)


if __name__ == "__main__":
    sys.exit(main())
