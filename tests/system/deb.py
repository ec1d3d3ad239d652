"""The package in dist/, under real systemd, in a Debian 13 guest. `make test-deb` runs it, as root.

The guest has the package's dependencies, and no compiler. It starts with an earlier build, which is
the file named by `make test-deb EARLIER=FILE`, or else the same one under a lower version.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import ROOT
from tests.system import sticks
from tests.system.guest import SLOWEST, debian, run
from tests.system.packages import released_digests
from tests.system.vm import CONFIG, SOURCE, Trial, take_steps

APT = "DEBIAN_FRONTEND=noninteractive apt-get -y -qq --no-install-recommends"
# What `make install` leaves, but with Debian's libraries, as pip would take a quarter of an hour.
OWN_COPY = """\
set -e
python3 -m venv --without-pip --system-site-packages /opt/bldaemon
dpkg-deb -x /root/earlier.deb /tmp/unpacked
cp -r /tmp/unpacked/usr/lib/python3/dist-packages/* /opt/bldaemon/lib/python3*/site-packages
sed '1s|.*|#!/opt/bldaemon/bin/python|' /tmp/unpacked/usr/bin/bldaemon > /opt/bldaemon/bin/bldaemon
chmod +x /opt/bldaemon/bin/bldaemon
rm -r /tmp/unpacked
"""


def system_with_the_packages(earlier):
    if not (later := next(ROOT.glob("dist/bldaemon_*_amd64.deb"), None)):
        raise SystemExit("dist/ has no package for amd64. Run `make deb` first.")
    depends = subprocess.check_output(["dpkg-deb", "--field", later, "Depends"], text=True)
    root = debian("trixie", "openssl,zsh", f"{APT} satisfy {shlex.quote(depends.strip())}")
    shutil.copy(later, root / "root/later.deb")
    with tempfile.TemporaryDirectory() as directory:
        run("dpkg-deb", "--raw-extract", earlier or later, f"{directory}/tree")
        control = Path(directory, "tree/DEBIAN/control")
        control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>~earlier", control.read_text()))
        run("dpkg-deb", "--build", f"{directory}/tree", root / "root/earlier.deb")
    return root


class PackageTrial(Trial):
    python = "/usr/bin/python3"

    def left_in(self, folders):
        return set(self.sh(f"find {folders} -mindepth 1 -path '*bldaemon*' ! -type d").split())

    def install(self):
        assert self.guest.attempt("command -v cc gcc pip")[0]
        said = self.sh(f"{APT} install /root/earlier.deb", SLOWEST)
        assert "nothing runs yet" in said and not self.left_in("/etc /run"), said
        self.sh(f"bldaemon service install --source {SOURCE} --format packed")
        self.wait_for("waiting")
        links = {path for path in self.left_in("/etc /usr/local") if ".wants/" not in path}
        assert links == {CONFIG}, links
        self.sh("systemd-analyze verify /usr/lib/systemd/system/bldaemon*")
        assert self.status()["backstop"]
        self.set_backstop("false")  # it would blind the steps that judge the output

    def manual_and_completions(self):
        self.sh("man bldaemon | grep calibrate")
        bash = ". /usr/share/bash-completion/completions/bldaemon; COMP_WORDS=(bldaemon cal)"
        offered = self.sh(f"{bash}; COMP_CWORD=1; _bldaemon_completion bldaemon; echo $COMPREPLY")
        assert offered == "calibrate", offered
        known = self.sh("zsh -fc 'autoload compinit; compinit -D; echo $_comps[bldaemon]'")
        assert known == "_bldaemon", known

    def the_released_bytes_and_a_report(self):
        for command, digest in released_digests():
            assert digest in self.sh(f"bldaemon {command} 2> /dev/null | sha256sum"), command
        calibrate = "bldaemon calibrate sim:bias=0.7,seed=1 -n 150000 --report /tmp/report.html"
        assert "Verdict: iid" in self.sh(calibrate, SLOWEST)
        self.sh("grep -q -E '<svg|<img' /tmp/report.html")

    def openssl_draws_from_the_service(self):
        key = "openssl genpkey -config /usr/share/bldaemon/openssl.cnf -algorithm ed25519"
        assert "PRIVATE KEY" in self.sh(f"runuser -u member -- {key}")
        code, said = self.guest.attempt(f"runuser -u stranger -- {key}")
        assert code and "PRIVATE KEY" not in said and "bldaemon-read" in said, said

    def upgrade(self):
        self.sh(f"echo '# An owner wrote this.' >> {CONFIG}")
        pid, config = self.status()["pid"], self.sh(f"cat {CONFIG}")
        self.sh(f"{APT} install /root/later.deb", SLOWEST)
        assert "earlier" not in self.sh("dpkg-query --show bldaemon")
        self.wait(lambda status: status["state"] == "healthy" and status["pid"] != pid, "it")
        assert self.sh(f"cat {CONFIG}") == config
        self.sh("systemctl is-enabled bldaemon")
        self.readers_advance()

    def kernel_credit_turns_the_feed_on(self):
        self.sh("bldaemon service remove")
        assert self.guest.attempt("pgrep -u bldaemon")[0] == 1
        self.sh(f"sed -i '/^kernel:/,+2d' {CONFIG}; bldaemon service install")
        self.wait_for("healthy")
        assert "kernel pool: not fed" in self.sh("bldaemon status")
        config = self.sh(f"cat {CONFIG}")
        self.sh("bldaemon service install --kernel-credit")
        self.wait(lambda status: status["kernel"]["credited_bits"], "credit")
        assert self.sh(f"cat {CONFIG}") == config

    def remove_reinstall_and_purge(self):
        self.sh("systemctl start bldaemon")
        self.sh(f"{APT} remove bldaemon", SLOWEST)
        assert self.guest.attempt("pgrep -u bldaemon")[0] == 1
        assert CONFIG in self.left_in("/etc") and not self.left_in("/usr /run/bldaemon")
        advice = re.search(
            r"not running.*sudo (.*)", self.sh(f"{APT} install /root/later.deb", SLOWEST)
        )
        assert advice, "a reinstall left the service stopped, and did not say so"
        self.sh(advice[1].strip())
        others = self.left_in("/etc/bldaemon") - {CONFIG, "/etc/bldaemon/profile.yaml"}
        self.sh(f"{APT} purge bldaemon", SLOWEST)
        assert self.left_in("/etc /usr /var/lib") == others
        assert self.guest.attempt("pgrep -u bldaemon")[0] == 1

    def move_from_make_install(self):
        self.sh(OWN_COPY)
        self.sh(f"/opt/bldaemon/bin/bldaemon service install --source {SOURCE} --format packed")
        config = self.sh(f"cat {CONFIG}")
        said = self.sh(f"{APT} install /root/later.deb", SLOWEST)
        assert self.guest.attempt("/usr/bin/bldaemon service install")[0] == 1
        self.sh(re.search(r"sudo .* service install", said)[0].replace("sudo ", ""))
        pid = self.status()["pid"]
        assert self.sh(f"cat /proc/{pid}/cmdline").startswith(self.python)
        assert not self.left_in("/usr/local /etc/udev") and self.sh(f"cat {CONFIG}") == config
        # The old copy can no longer start a service, and `make uninstall` stops none.
        assert self.guest.attempt("/opt/bldaemon/bin/bldaemon service install")[0] == 1
        self.sh("/opt/bldaemon/bin/bldaemon service remove")
        assert self.status()["pid"] == pid

    def move_back(self):
        self.sh(f"{APT} remove bldaemon", SLOWEST)
        self.sh("/opt/bldaemon/bin/bldaemon service install")
        self.sh(f"{APT} purge bldaemon", SLOWEST)
        self.sh(f"systemctl is-enabled bldaemon && bldaemon check-config {CONFIG}")
        assert self.sh(f"cat /proc/{self.status()['pid']}/cmdline").startswith("/opt")


STEPS = (
    PackageTrial.install,
    Trial.bytes_from_usb_serial,
    Trial.permissions,
    Trial.unplug_and_replug,
    PackageTrial.upgrade,
    Trial.sandbox,
    Trial.a_key_through_the_backstop,
    PackageTrial.openssl_draws_from_the_service,
    PackageTrial.manual_and_completions,
    PackageTrial.the_released_bytes_and_a_report,
    Trial.calibrate_and_feed_the_kernel,
    PackageTrial.kernel_credit_turns_the_feed_on,
    Trial.record_from_a_sound_card,
    sticks.chaoskey,
    PackageTrial.remove_reinstall_and_purge,
    PackageTrial.move_from_make_install,
    PackageTrial.move_back,
)

if __name__ == "__main__":
    take_steps(system_with_the_packages(*sys.argv[1:2] or [None]), PackageTrial, STEPS)
