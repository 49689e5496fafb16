"""Set up pascan in `.venv`, then run it, its tests or its checks. Needs nothing but Python.

python run.py demo            any pascan command, with its options
python run.py test [PYTEST OPTIONS]
python run.py lint
python run.py docs            builds the manual into build/site
python run.py install         only installs what the last three need
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
TOOLS = HOME / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(TOOLS / "python")
OLDEST_PYTHON = (3, 11)
CHECKS = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"])


def install(*extras: str) -> None:
    """Install the checkout with these extras, unless that was done for the same requirements."""
    requirements = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    wanted = hashlib.sha256(requirements).hexdigest()
    stamps = [HOME / f"installed-{extra}" for extra in extras]
    if all(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"Installing into {HOME}; this takes a minute or two, once.", file=sys.stderr)
    if not any(TOOLS.glob("pip*")):
        venv.create(HOME, with_pip=True)
    options = ["--quiet", "--disable-pip-version-check", "--editable", f".[{','.join(extras)}]"]
    if not sys.dont_write_bytecode:
        options.append("--no-compile")  # Python compiles the few modules that are ever used.
    if subprocess.call([PYTHON, "-m", "pip", "install", *options], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's reason is above. Mend that and run this again.")
    for stamp in stamps:
        stamp.write_text(wanted)


def run(tool: str, *arguments: str, folder: Path | None = None) -> int:
    path = os.pathsep.join([str(TOOLS), os.environ.get("PATH", "")])
    command, environment = [str(TOOLS / tool), *arguments], os.environ | {"PATH": path}
    if os.name != "nt" and folder is None:
        # Signals must reach a scan itself, so that it can put the laser out.
        os.execve(command[0], command, environment)
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue  # The child has had the same Ctrl-C, and needs time to clean up.


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"pascan needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] == "install":
        install("test", "lint", "docs")
        return 0
    if arguments[0] == "test":
        install("test")
        return run("pytest", "--numprocesses=auto", "--maxprocesses=4", *arguments[1:], folder=ROOT)
    if arguments[0] == "lint":
        install("test", "lint")
        return max(run(*check, folder=ROOT) for check in CHECKS)
    if arguments[0] == "docs":
        install("docs")
        return run("mkdocs", "build", folder=ROOT)
    install("all")
    return run("pascan", *arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
