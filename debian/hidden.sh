# Whether `make install` or a wheel has put its own unit over ours. An owner's edited copy is ours.
hidden() {
    grep -s -E '^ExecStart=("/[^"]+"|/\S+) -I -m bldaemon ' \
        "$DPKG_ROOT/etc/systemd/system/bldaemon.service" | grep -q -v '^ExecStart=/usr/bin/python'
}
