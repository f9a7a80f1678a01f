"""`make windows`: installs thrustd on a Windows Python under Wine, and runs there the tests of what works on Windows.

Arguments go to pytest, in place of the list of tests. A Linux daemon runs meanwhile, for the clients to reach.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from test_wheel import ROOT, copy_source

from support.daemons import LiveStand
from thrustd.core.quantities.display import ARCSEC_RAD

HOME = ROOT / "build" / "windows"
# The first holds only what a user would install: pandas, say, would bring a library that thrustd had forgotten.
PYTHON, TESTS_PYTHON = HOME / "python", HOME / "venv" / "Scripts"
PYTHON_BUILD = "python=3.11.16[sha256=2d6b42b3749d92a07ebb74fb02e1c4a3b8082cc2dede986351f8fd07a803de56]"
PROGRAMS = {
    "wine": "Debian's wine and wine64",
    "x86_64-w64-mingw32-ld": "Debian's binutils-mingw-w64-x86-64",
    "micromamba": "micromamba, which fetches conda-forge's Python for Windows",
}
TEST_LIBRARIES = "aiosmtpd GTC hypothesis jsonschema pandas pyfive pytest pytest-asyncio pytest-xdist rocketpy"
TESTS = (
    "tests/windows/on_windows.py",
    "tests/cli/commands/analyse",
    "tests/cli/commands/calculate",
    "tests/cli/commands/results",
    "tests/cli/commands/setup/test_init.py",
    "tests/daemon/config",
    "tests/daemon/pipeline/test_corrections.py",
    "tests/daemon/playback/test_traces.py",
    "tests/daemon/results",
    "tests/daemon/test_api.py",
    "tests/drivers/recordings",
    "tests/released/test_formats.py",
)
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON") and name != "CI"} | {
    "WINEPREFIX": str(HOME / "wine"),
    "WINEDEBUG": "-all",
    # Microsoft's own C library, as Wine's lacks functions that NumPy calls; and no offer to fetch Mono or Gecko.
    "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
}


def wine(*command, cwd=ROOT, **variables):
    """Through pipes: with a plain file for a standard stream, Python does not start."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["wine", *command], cwd=cwd, env=ENVIRONMENT | variables, **pipes) as process:
        process.stdin.close()
        while output := process.stdout.read1():
            print(output.decode("cp1252", "replace"), end="", flush=True)
    if process.returncode:
        sys.exit(process.returncode)


def pip_install(home, *wanted, **options):
    """With Windows' own pip, which is what judges the markers in pyproject.toml."""
    flags = "--quiet", "--no-compile", "--no-warn-script-location", "-c", f"Z:{ROOT}/constraints.txt"
    wine(home / "python.exe", "-m", "pip", "install", *flags, *wanted, **options)


def set_up():
    shutil.rmtree(HOME, ignore_errors=True)
    fetch = "micromamba create --yes --quiet --platform win-64 --override-channels --channel conda-forge --always-copy"
    subprocess.run([*fetch.split(), "--prefix", PYTHON, PYTHON_BUILD], check=True)
    shutil.rmtree(PYTHON / "lib", ignore_errors=True)  # pip, laid out for Linux, where it would hide Lib
    # Libraries written in Rust take random numbers from a DLL that Wine 8 lacks.
    (exports := HOME / "bcryptprimitives.def").write_text("EXPORTS\nProcessPrng=advapi32.SystemFunction036\n")
    subprocess.run(
        ["x86_64-w64-mingw32-ld", "--shared", "--entry=0", exports, "-o", PYTHON / "bcryptprimitives.dll"], check=True
    )
    wine("winecfg", "-v", "win10")
    wine(PYTHON / "python.exe", "-m", "ensurepip")
    wine(PYTHON / "python.exe", "-m", "venv", "--system-site-packages", "--without-pip", f"Z:{TESTS_PYTHON.parent}")
    (HOME / "ready").touch()


def install():
    with tempfile.TemporaryDirectory() as source:
        copy_source(Path(source))
        pip_install(PYTHON, ".[eos,hdf5]", cwd=source)
    pip_install(TESTS_PYTHON, *TEST_LIBRARIES.split())


def run_tests(arguments):
    with tempfile.TemporaryDirectory() as folder, LiveStand(Path(folder)) as stand:
        # Drive C, as the share \\stand\disk.
        (server := HOME / "wine" / "dosdevices" / "unc" / "stand").mkdir(parents=True, exist_ok=True)
        (server / "disk").unlink(missing_ok=True)
        (server / "disk").symlink_to(HOME / "wine" / "drive_c")
        stand.ready().rig.override(tilt_rad=3 * ARCSEC_RAD)
        stand.mqtt.state("alarm/inclination_drift", lambda alarm: alarm["latched"])
        stand.rig.override(tilt_rad=0.0)
        stand.mqtt.state("alarm/inclination_drift", lambda alarm: not alarm["active"])
        pytest = TESTS_PYTHON / "python.exe", "-m", "pytest", "-p", "no:cacheprovider", "-p", "windows.plugin"
        wine(*pytest, *arguments, LINUX_BROKER=stand.broker_address)


if __name__ == "__main__":
    if missing := [source for program, source in PROGRAMS.items() if not shutil.which(program)]:
        sys.exit(f"make windows needs {'; '.join(missing)}")
    if not (HOME / "ready").exists():
        set_up()
    print("Installing thrustd under Wine; the first time takes some minutes.", flush=True)
    install()
    run_tests(sys.argv[1:] or TESTS)
