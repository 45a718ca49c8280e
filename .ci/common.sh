# shellcheck shell=bash
# The set-up that .ci/real-peers and .ci/third-party-files share. Source it from the repository's root.

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install_packages() {
    if ! dpkg --status "$@" >/dev/null 2>&1; then
        as_root apt-get update -qq
        # Slim images leave documentation out, and Kamailio's schemas are part of it.
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            -o 'Dpkg::Options::=--path-include=/usr/share/doc/kamailio/*' "$@" >/dev/null
    fi
}

# Installs the peers that both suites run, and target/venv.
install_peers() {
    install_packages sip-tester tshark libxml2-utils python3-venv \
        erlang-diameter erlang-dev freediameterd freediameter-extensions iproute2 openssl baresip-core linphone-cli libosmocore-utils \
        kamailio kamailio-ims-modules kamailio-presence-modules kamailio-sqlite-modules kamailio-xml-modules
    python3 -m venv target/venv
    target/venv/bin/python -m pip install --quiet --disable-pip-version-check -r tests/peers/requirements.txt
}

# Builds the binary as the scenarios do, so that nothing is compiled twice.
# It is copied, since the tests of `cargo install` build others there.
build_regent() {
    cargo test --locked --test scenarios --no-run
    export REGENT_BINARY=$PWD/target/regent-under-test
    cp target/debug/regent "$REGENT_BINARY"
}

# From here on, tests keep the XML that they see, in a folder that starts empty.
keep_documents() {
    export REGENT_PEERS_DOCUMENTS=$PWD/target/peer-documents
    rm -rf "$REGENT_PEERS_DOCUMENTS"
}

run_pytest() {
    PYTHONDONTWRITEBYTECODE=1 target/venv/bin/python -m pytest -q "$@"
}
