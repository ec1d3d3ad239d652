#!/bin/sh
# Builds the committed tree into dist/, in a new chroot of Debian 13, and holds it to lintian.
set -eu
cd "$(dirname "$0")/.."

if ! command -v mmdebstrap > /dev/null || { [ "$(id -u)" != 0 ] && ! command -v newuidmap > /dev/null; }
then
    echo "First: sudo apt install mmdebstrap uidmap debian-archive-keyring" >&2
    exit 1
fi
if ! git rev-parse --quiet --verify HEAD > /dev/null 2>&1; then
    echo "The build takes the last commit, and git finds none here. Clone the project, or on" \
        "Debian 13: sudo apt build-dep ./ && dpkg-buildpackage --build=binary --no-sign" >&2
    exit 1
fi
git diff --quiet HEAD || echo "Changes that are not committed are left out." >&2

work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
trap 'exit 1' HUP INT TERM # dash would skip the trap above
git archive --prefix=bldaemon/ HEAD > "$work/source.tar"

# lintian comes after the build, so that nothing of it can stand in for a build dependency.
cat > "$work/build" << 'END'
set -eu
get() { apt-get -qq -o Dpkg::Use-Pty=0 --no-install-recommends "$@" > /dev/null; }
as_nobody() { setpriv --reuid=nobody --regid=nogroup --clear-groups --reset-env env HOME=/build "$@"; }
chown -R nobody /build
cd /build/bldaemon
get build-dep ./
as_nobody dpkg-buildpackage --no-sign
get install lintian
as_nobody lintian --display-info --pedantic --fail-on none ../*.changes > ../tags
if grep . ../tags; then exit 1; fi # Its own exit code also counts tags that it hides as false.
echo "lintian found nothing."
mkdir /result
cp ../bldaemon_*.deb /result
END

mkdir "$work/result"
mmdebstrap --variant=buildd \
    --customize-hook='mkdir "$1/build"' \
    --customize-hook="tar-in $work/source.tar /build" \
    --customize-hook="upload $work/build /build/script" \
    --customize-hook='chroot "$1" sh /build/script' \
    --customize-hook="sync-out /result $work/result" \
    trixie /dev/null

# The documented command finds the package by a pattern, which must match only one.
mkdir -p dist
rm -f dist/bldaemon_*.deb
cp "$work"/result/*.deb dist
ls -l dist/*.deb
