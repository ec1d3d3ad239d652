# Whether a unit in /etc hides ours, and runs another installation. An edited copy of ours does not.
hidden() {
    grep -s '^ExecStart=.' "$DPKG_ROOT/etc/systemd/system/bldaemon.service" |
        grep -q -v -E '[= "]/usr/bin/(python3|bldaemon)'
}
