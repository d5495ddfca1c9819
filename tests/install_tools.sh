#!/bin/sh
# Installs the programs that the tests run against, or names the one command that will.
set -eu
packages=""
need() { command -v "$1" >/dev/null 2>&1 || packages="$packages $2"; }
need mvn maven
need openssl openssl
need prometheus prometheus
need prometheus-alertmanager prometheus-alertmanager
need chromium chromium
java -version 2>&1 | grep -Eq 'version "(1[7-9]|[2-9][0-9])' || packages="$packages default-jdk-headless"
[ -n "$packages" ] || exit 0

if ! command -v apt-get >/dev/null 2>&1; then
    echo "The tests need Java 17 or later and:$packages. With Homebrew: brew install openjdk maven" >&2
    exit 2
fi
install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends$packages"
if [ "$(id -u)" = 0 ]; then
    sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$install"
else
    echo "The tests need more programs. Run: sudo apt-get install$packages" >&2
    exit 2
fi
